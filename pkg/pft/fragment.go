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

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/arith/rs"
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
func (h Header) Size() int { return headerSize(h.FEC, h.Address.Present) }

func headerSize(fec, addressed bool) int {
	size := minHeaderSize
	if fec {
		size += 2
	}
	if addressed {
		size += 4
	}
	return size
}

// The methods below take a pointer, because copying a Header just after its
// fields were set costs more than all the rest of parsing it.

func (h *Header) validate() error {
	if h.Index < 0 || h.Index >= h.Count || h.Count > maxCount || h.FEC && (h.K == 0 || h.K > rs.MaxData) {
		return ErrHeader
	}
	return nil
}

func (h *Header) append(dst []byte, payloadSize int) []byte {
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

// parse fills in a zero header, and returns where its payload starts and ends.
func (h *Header) parse(b []byte) (start, end int, err error) {
	if len(b) > 0 && b[0] != Sync[0] || len(b) > 1 && b[1] != Sync[1] {
		return 0, 0, ErrSync
	}
	if len(b) < minHeaderSize {
		return 0, 0, ErrShort
	}
	fields := binary.BigEndian.Uint64(b[4:])
	h.Pseq, h.Index, h.Count = binary.BigEndian.Uint16(b[2:]), int(fields>>40), int(fields>>16&maxCount)
	h.FEC, h.Address.Present = fields&flagFEC != 0, fields&flagAddress != 0
	start = headerSize(h.FEC, h.Address.Present)
	if len(b) < start {
		return 0, 0, ErrShort
	}
	optional := b[12:]
	if h.FEC {
		h.K, h.Z, optional = optional[0], optional[1], optional[2:]
	}
	if h.Address.Present {
		h.Address.Source = binary.BigEndian.Uint16(optional)
		h.Address.Dest = binary.BigEndian.Uint16(optional[2:])
	}
	if !crc16.Valid(b[:start]) {
		return 0, 0, ErrCRC
	}
	return start, start + int(fields&MaxPayload), h.validate()
}

// ParseHeader decodes and checks the header at the start of b, and returns the
// size that it gives for the whole fragment.
func ParseHeader(b []byte) (h Header, size int, err error) {
	_, size, err = h.parse(b)
	if err != nil {
		return Header{}, 0, err
	}
	return h, size, nil
}

// A Fragment is a header and its payload.
type Fragment struct {
	Header
	Payload []byte
}

// Size returns the length of the encoded fragment.
func (f Fragment) Size() int { return headerSize(f.FEC, f.Address.Present) + len(f.Payload) }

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
func Parse(b []byte) (f Fragment, err error) {
	start, end, err := f.parse(b)
	if err == nil && end > len(b) {
		err = ErrShort
	}
	if err != nil {
		return Fragment{}, err
	}
	f.Payload = b[start:end:end]
	return f, nil
}
