// Package iec is the frame formats of IEC 60870-5-1: FT1.1, FT1.2, FT2 and FT3,
// and the variant of FT3 that DNP3 uses.
//
// A [Link] holds what both ends agree on, and encodes. A [Decoder] reads the
// octets that a serial port hands over. A [BitDecoder] reads the line itself, with
// start, parity and stop bits and the idle time after an error; the standard's
// Hamming distances hold only there. [Channel] and [Link.Figures] are the error
// model of annexes A and B.
//
// The package does no I/O, and a decoder's results do not depend on how the line
// is split into writes.
//
// These are choices, where the standard is silent or its figures were not available:
//
//   - FT2 starts with 27 or 14.
//   - The length of FT2 and FT3 comes first in the header, and counts the body only.
//   - Their octets go most significant bit first, and the first check leaves out the start character.
//   - DNP3 differs in both of these points, and counts the header too.
//   - Octets show no idle time, so after an error the search goes on from the bad frame's second
//     octet. FT1.2 then takes no single character until a frame has passed.
//   - A class is judged by distance and by one block at a bit error rate of 1e-4, and I3 also at
//     every higher rate.
package iec

import (
	"cmp"
	"errors"
	"fmt"
)

// A Format is one of the frame formats of clause 6.2.4.
type Format string

// The formats.
const (
	FT11 Format = "FT1.1"
	FT12 Format = "FT1.2"
	FT2  Format = "FT2"
	FT3  Format = "FT3"
	DNP3 Format = "DNP3"
)

// The single control characters of FT1.2. Each is sent as it is.
const (
	SingleE5 = 0xE5
	SingleA2 = 0xA2
)

const (
	startFixed    = 0x10
	startVariable = 0x68
	endCharacter  = 0x16
	headerFT12    = 4
	maxFT11       = 127
	maxLength     = 255
	dnp3Header    = 6
)

// A Verdict is the reason why a frame is refused.
type Verdict string

// The verdicts. A decoder gives the first fault in the order received.
const (
	ErrFraming   Verdict = "bad_framing" // wrong start or stop bit
	ErrParity    Verdict = "bad_parity"  // wrong parity bit
	ErrStart     Verdict = "bad_start"   // wrong start character; in FT1.1, first data bit
	ErrLength    Verdict = "bad_length"  // unequal or impossible length
	ErrTooLong   Verdict = "too_long"    // over Link.MaxUser
	ErrCheck     Verdict = "bad_check"   // wrong checksum or block check
	ErrEnd       Verdict = "bad_end"     // wrong end character
	ErrTruncated Verdict = "truncated"   // the line ends inside the frame
	ErrInput     Verdict = "bad_input"   // too little user data for the frame
)

func (v Verdict) Error() string { return "iec: " + string(v) }

// A Link is what both ends agree on. Only Format is required.
type Link struct {
	Format Format
	// Fixed is the number of user octets, up to 255, in a frame of fixed length
	// (FT1.2, FT2, FT3). Zero means variable length. An FT1.2 decoder always takes
	// variable frames and single characters as well.
	Fixed int
	// Header is the size of the first block of a variable FT2 or FT3 frame: the
	// length octet and Header-1 user octets. The default is 1.
	Header int
	// MaxUser is the most user octets in a variable frame, by default all that the
	// format allows.
	MaxUser int
	// Starts replaces the two start characters of FT2 (27 and 14 hexadecimal) or
	// FT3 (0564 and 123D). Their first bit must be 0. A decoder takes both.
	Starts [2]uint16
	// SecondStart makes the encoder send the second of them.
	SecondStart bool
}

// A Frame is what a decoder found.
type Frame struct {
	// Data is the user octets, as a view that lasts until the handler returns. It
	// is nil for a bad frame and for a single character.
	Data []byte
	// Start is the start character, or the single character. FT1.1 has none.
	Start uint16
	// Single marks a single control character of FT1.2.
	Single bool
	// From and To are the frame's place in the line, in octets or, from a
	// BitDecoder, in bits. A bad frame goes as far as it was read.
	From, To int64
}

// A Handler is called for each frame, in order. Its error is nil or a [Verdict].
type Handler func(Frame, error)

// Validate reports why the link is impossible.
func (l Link) Validate() error {
	blocks := l.Format == FT2 || l.Format == FT3
	switch {
	case !blocks && !l.hasParity() && l.Format != DNP3:
		return fmt.Errorf("iec: unknown format %q", l.Format)
	case l.Fixed != 0 && !blocks && l.Format != FT12:
		return fmt.Errorf("iec: %s has no frames of fixed length", l.Format)
	case l.Fixed < 0 || l.Fixed > maxLength:
		return fmt.Errorf("iec: a fixed frame holds 1 to %d octets, not %d", maxLength, l.Fixed)
	case l.Header != 0 && (!blocks || l.Fixed != 0):
		return errors.New("iec: only variable FT2 and FT3 frames have a choice of header")
	case l.Header < 0 || l.Header > l.blockSize():
		return fmt.Errorf("iec: an %s header holds 1 to %d octets, not %d", l.Format, l.blockSize(), l.Header)
	case l.MaxUser != 0 && (l.MaxUser < l.inHeader() || l.MaxUser > l.capacity()):
		return fmt.Errorf("iec: such an %s frame holds %d to %d user octets, not %d", l.Format, l.inHeader(), l.capacity(), l.MaxUser)
	case !blocks && (l.SecondStart || l.Starts != [2]uint16{}):
		return fmt.Errorf("iec: %s has no choice of start character", l.Format)
	case max(l.Starts[0], l.Starts[1])>>(8*l.startSize()-1) != 0:
		return fmt.Errorf("iec: an %s start character has %d bits, of which the first is 0", l.Format, 8*l.startSize())
	default:
		return nil
	}
}

// Limits returns the fewest and the most user octets in a frame that l encodes.
func (l Link) Limits() (fewest, most int) {
	if l.Fixed != 0 {
		return l.Fixed, l.Fixed
	}
	return l.inHeader(), l.maxUser()
}

// IdleBits returns how long the line must be idle after an error.
func (l Link) IdleBits() int {
	_, most := l.Limits()
	switch l.Format {
	case FT11:
		return 2 * characterBits
	case FT12:
		return 3 * characterBits
	case FT2:
		return 8 * min(most+3, 48)
	default:
		return 8 * min(most+6, 54)
	}
}

func (l Link) hasParity() bool { return l.Format == FT11 || l.Format == FT12 }
func (l Link) maxUser() int    { return cmp.Or(l.MaxUser, l.capacity()) }

func (l Link) capacity() int {
	switch l.Format {
	case FT11:
		return maxFT11
	case DNP3:
		return maxLength
	default:
		return maxLength + l.inHeader()
	}
}

// inHeader returns the number of user octets in the header of a variable frame.
func (l Link) inHeader() int {
	if l.Format == DNP3 {
		return dnp3Header - 1
	}
	return max(l.Header-1, 0)
}

// Append adds the octets of a frame to dst. It returns ErrTooLong or ErrInput
// for user data outside [Link.Limits].
func (l Link) Append(dst, user []byte) ([]byte, error) {
	if err := l.Validate(); err != nil {
		return dst, err
	}
	switch fewest, most := l.Limits(); {
	case len(user) > most:
		return dst, ErrTooLong
	case len(user) < fewest:
		return dst, ErrInput
	case l.hasParity():
		return l.appendFT1(dst, user), nil
	default:
		return l.appendBlocks(dst, user), nil
	}
}

// AppendVariable is Append for a frame of variable length, which in FT1.2 may share
// a link with fixed ones (clause 6.2.4.2). In FT2 and FT3 a link has one kind only, so
// with Fixed they give ErrInput.
func (l Link) AppendVariable(dst, user []byte) ([]byte, error) {
	if l.Fixed != 0 && l.Format != FT12 {
		return dst, ErrInput
	}
	l.Fixed = 0
	return l.Append(dst, user)
}

// A reading is the result of parsing the octets at the start of a frame.
type reading struct {
	Frame
	verdict Verdict // empty for a good frame, ErrTruncated if size is not there yet
	size    int     // how many octets lead to the verdict
	// extent is the size of the whole frame if that is known, and trusted says
	// that a header with a check of its own gave it.
	extent  int
	trusted bool
}

func (r reading) with(verdict Verdict, size int) reading {
	r.verdict, r.size = verdict, size
	return r
}

func (r reading) err() error {
	if r.verdict == "" {
		return nil
	}
	return r.verdict
}

// parse reads the frame at the start of b, which is not empty. User data that
// is not in one piece goes to scratch.
func (l Link) parse(b, scratch []byte) reading {
	switch l.Format {
	case FT11:
		return l.parseFT11(b)
	case FT12:
		return l.parseFT12(b)
	default:
		return l.parseBlocks(b, scratch)
	}
}
