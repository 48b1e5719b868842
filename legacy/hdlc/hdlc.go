// Package hdlc is the frame structure of HDLC: the bit-synchronous line of
// ECMA-40 and GOST 25873, and the octet-stuffed line of RFC 1662.
//
// A frame here is address, control and information. Encoders add the flags and
// the frame check sequence (FCS), and decoders check and remove them. Bits are
// packed into octets least significant bit first, in frames and on the line.
//
// The package does no I/O, and a decoder's results do not depend on how the line
// is split into writes.
//
// Where the standards are silent: one flag stands between frames, two flags may share a zero,
// and the last octet of a line is filled with ones. Bits before the first flag, and ones after
// a flag, are no error. FCS-16 has distance 4 while flags and stuffing are intact, and otherwise 1.
package hdlc

import (
	"cmp"
	"fmt"
)

const (
	// DefaultMaxFrame is the longest frame, in octets, unless a Link says otherwise.
	DefaultMaxFrame = 1 << 16

	// largestMaxFrame keeps a count of bits within 32-bit int.
	largestMaxFrame = 250 << 20
	minFrameBits    = 16
	flag            = 0x7E
)

// A Verdict is the reason why a frame is refused.
type Verdict string

// The verdicts. Where several apply, a decoder gives the first.
const (
	ErrAbort     Verdict = "abort"       // cancelled by its sender
	ErrFraming   Verdict = "bad_framing" // holds a character that the port marked as bad
	ErrTooLong   Verdict = "too_long"    // over Link.MaxFrame
	ErrShort     Verdict = "short"       // no room for address, control and FCS
	ErrUnaligned Verdict = "unaligned"   // not whole octets
	ErrCheck     Verdict = "bad_check"   // wrong FCS
	ErrInput     Verdict = "bad_input"   // given to an encoder that cannot carry it
)

func (v Verdict) Error() string { return "hdlc: " + string(v) }

// A Link is what both ends agree on. The zero value is FCS-16 and whole octets.
type Link struct {
	// FCS is the generator, by default FCS16.
	FCS FCS
	// MaxFrame is the longest frame in octets, without FCS: by default
	// DefaultMaxFrame, at most 250 MiB. It bounds a decoder's memory.
	MaxFrame int
	// AnyBitLength allows frames that are not whole octets on a synchronous line.
	AnyBitLength bool
}

// A Frame is what a decoder found between two flags.
type Frame struct {
	// Data is a view that lasts until the handler returns. It is nil for a bad frame.
	Data []byte
	// Bits is the length without FCS. It is also set with ErrCheck.
	Bits int
	// From and To are the frame's place in the line, from the end of the opening
	// flag to the end of the closing one: in bits on a synchronous line, otherwise
	// in octets.
	From, To int64
}

// A Handler is called for each frame, in order. Its error is nil or a [Verdict].
type Handler func(Frame, error)

// rules are a Link that has been checked.
type rules struct {
	*checker
	maxFrame     int
	anyBitLength bool
}

func (l Link) rules() (rules, error) {
	fcs := cmp.Or(l.FCS, FCS16)
	if err := fcs.Validate(); err != nil {
		return rules{}, err
	}
	if l.MaxFrame < 0 || l.MaxFrame > largestMaxFrame {
		return rules{}, fmt.Errorf("hdlc: MaxFrame is %d, not 0 to %d", l.MaxFrame, largestMaxFrame)
	}
	return rules{newChecker(fcs), cmp.Or(l.MaxFrame, DefaultMaxFrame), l.AnyBitLength}, nil
}

// admit decides on the first n bits of a frame that is to be sent.
func (r rules) admit(frame []byte, n int) error {
	switch {
	case len(frame) > largestMaxFrame || n > 8*r.maxFrame:
		return ErrTooLong
	case n < minFrameBits || n > 8*len(frame) || n%8 != 0 && !r.anyBitLength:
		return ErrInput
	default:
		return nil
	}
}

// judge decides on the n bits between two flags, and fills in f. It may clear
// the bits of content that follow the frame.
func (r rules) judge(f *Frame, content []byte, n int) error {
	switch bits := n - r.degree; {
	case bits > 8*r.maxFrame:
		return ErrTooLong
	case bits < minFrameBits:
		return ErrShort
	case bits%8 != 0 && !r.anyBitLength:
		return ErrUnaligned
	default:
		f.Bits = bits
		if r.register(content, n) != r.residue {
			return ErrCheck
		}
		size := (bits + 7) / 8
		content[size-1] &= 0xFF >> (8*size - bits)
		f.Data = content[:size:size]
		return nil
	}
}
