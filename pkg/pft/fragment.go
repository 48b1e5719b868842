// Package pft is the Protection, Fragmentation and Transport layer of
// ETSI TS 102 821 clause 7. An [Encoder] cuts AF packets into fragments, with
// Reed-Solomon parity if asked, and a [Reassembler] puts them together again.
//
// The package does no I/O, starts no goroutine and reads no clock.
package pft

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/dcp/dcp/internal/crc16"
	"github.com/dcp/dcp/internal/rs"
)

const (
	// Sync is how every fragment starts.
	Sync = "PF"
	// MaxHeaderSize is the size of a header with both FEC and addresses.
	MaxHeaderSize = 20
	// MaxPayload is the most that one fragment can carry.
	MaxPayload = 1<<14 - 1
	// MaxFragments is the most fragments that a packet is cut into or
	// reassembled from. The header could count to 2^24-1.
	MaxFragments = 1 << 20

	minHeaderSize = 14
	maxCount      = 1<<24 - 1
	flagFEC       = 0x8000
	flagAddress   = 0x4000
)

// Errors of this package wrap one of these.
var (
	ErrShort    = errors.New("pft: fragment is cut short")
	ErrSync     = errors.New("pft: no sync word")
	ErrCRC      = errors.New("pft: bad header CRC")
	ErrHeader   = errors.New("pft: impossible header")
	ErrTooLarge = errors.New("pft: packet is too large")
	ErrConfig   = errors.New("pft: impossible setting")
)

// A Header is the fields of a fragment other than its length.
type Header struct {
	// Pseq is the same in all fragments of a packet, and wraps.
	Pseq uint16
	// Index counts from 0 to Count-1.
	Index, Count int
	// FEC says that the packet has parity. Only then are K and Z sent.
	FEC bool
	// K is the number of data bytes in a codeword, and Z the number of zeros
	// that fill up the last one.
	K, Z    uint8
	Address Address
}

// Size returns the length of the encoded header: 14, 16, 18 or 20.
func (h Header) Size() int {
	size := minHeaderSize
	if h.FEC {
		size += 2
	}
	if h.Address.Present {
		size += 4
	}
	return size
}

func (h Header) validate() error {
	if h.Index < 0 || h.Index >= h.Count || h.Count > maxCount || h.FEC && (h.K == 0 || h.K > rs.MaxData) {
		return ErrHeader
	}
	return nil
}

func (h Header) append(dst []byte, payloadSize int) []byte {
	start, flags := len(dst), uint16(payloadSize)
	if h.FEC {
		flags |= flagFEC
	}
	if h.Address.Present {
		flags |= flagAddress
	}
	dst = append(dst, Sync...)
	dst = binary.BigEndian.AppendUint16(dst, h.Pseq)
	dst = binary.BigEndian.AppendUint64(dst, uint64(h.Index)<<40|uint64(h.Count)<<16|uint64(flags))
	if h.FEC {
		dst = append(dst, h.K, h.Z)
	}
	if h.Address.Present {
		dst = binary.BigEndian.AppendUint16(dst, h.Address.Source)
		dst = binary.BigEndian.AppendUint16(dst, h.Address.Dest)
	}
	return crc16.Append(dst, start)
}

// ParseHeader decodes and checks the header at the start of b, and returns the
// size that it gives for the whole fragment.
func ParseHeader(b []byte) (h Header, size int, err error) {
	if n := min(len(b), len(Sync)); string(b[:n]) != Sync[:n] {
		return Header{}, 0, ErrSync
	}
	if len(b) < minHeaderSize {
		return Header{}, 0, ErrShort
	}
	fields := binary.BigEndian.Uint64(b[4:])
	h = Header{
		Pseq:    binary.BigEndian.Uint16(b[2:]),
		Index:   int(fields >> 40),
		Count:   int(fields >> 16 & maxCount),
		FEC:     fields&flagFEC != 0,
		Address: Address{Present: fields&flagAddress != 0},
	}
	if len(b) < h.Size() {
		return Header{}, 0, ErrShort
	}
	if !crc16.Valid(b[:h.Size()]) {
		return Header{}, 0, ErrCRC
	}
	optional := b[12:]
	if h.FEC {
		h.K, h.Z, optional = optional[0], optional[1], optional[2:]
	}
	if h.Address.Present {
		h.Address.Source = binary.BigEndian.Uint16(optional)
		h.Address.Dest = binary.BigEndian.Uint16(optional[2:])
	}
	if err := h.validate(); err != nil {
		return Header{}, 0, err
	}
	return h, h.Size() + int(fields&MaxPayload), nil
}

// A Fragment is a header and its payload.
type Fragment struct {
	Header
	Payload []byte
}

// Size returns the length of the encoded fragment.
func (f Fragment) Size() int { return f.Header.Size() + len(f.Payload) }

// Append adds the encoded fragment to dst.
func (f Fragment) Append(dst []byte) ([]byte, error) {
	if err := f.validate(); err != nil {
		return dst, fmt.Errorf("%w: %+v", err, f.Header)
	}
	if len(f.Payload) > MaxPayload {
		return dst, fmt.Errorf("%w: %d bytes of payload", ErrHeader, len(f.Payload))
	}
	return append(f.append(dst, len(f.Payload)), f.Payload...), nil
}

// Parse decodes the fragment at the start of b; whatever follows it starts at
// its Size. The payload is a view of b, and no checksum covers it at this layer.
func Parse(b []byte) (Fragment, error) {
	h, size, err := ParseHeader(b)
	if err != nil {
		return Fragment{}, err
	}
	if size > len(b) {
		return Fragment{}, ErrShort
	}
	return Fragment{h, b[h.Size():size:size]}, nil
}
