// Package af reads and writes the AF packets of ETSI TS 102 821 clause 6.
package af

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/dcp/dcp/internal/arith/crc16"
)

const (
	// Sync is how every packet starts.
	Sync = "AF"
	// HeaderSize is the number of bytes before the payload.
	HeaderSize = 10
	// Overhead is the size of the header and the CRC field together.
	Overhead = HeaderSize + 2
	// TypeTAG marks a payload that is a TAG packet, the only type defined.
	TypeTAG = 'T'

	majorRevision = 1
	maxMinor      = 0x0F
	crcFlag       = 0x80
)

// Errors of this package wrap one of these.
var (
	ErrShort    = errors.New("af: packet is cut short")
	ErrSync     = errors.New("af: no sync word")
	ErrRevision = errors.New("af: revision is not 1.x")
	ErrCRC      = errors.New("af: bad CRC")
	ErrTooLarge = errors.New("af: packet is too large")
)

// A Header is the fields of a packet other than its length.
type Header struct {
	// Seq counts packets, and wraps.
	Seq uint16
	// CRC is the CF flag. When it is false the CRC field holds zero.
	CRC bool
	// Major and Minor are the revision of the AF layer. Major must be 1.
	Major, Minor uint8
	// Type says what the payload is. Any value passes through.
	Type byte
}

// A Packet is a header and its payload.
type Packet struct {
	Header
	Payload []byte
}

// New returns a packet of revision 1.0, with a CRC, around an encoded TAG
// packet. The packet shares tagPacket.
func New(seq uint16, tagPacket []byte) Packet {
	return Packet{Header{Seq: seq, CRC: true, Major: majorRevision, Type: TypeTAG}, tagPacket}
}

// Size returns the length of the encoded packet.
func (p Packet) Size() int { return len(p.Payload) + Overhead }

// Append adds the encoded packet to dst.
func (p Packet) Append(dst []byte) ([]byte, error) {
	if p.Major != majorRevision || p.Minor > maxMinor {
		return dst, fmt.Errorf("%w with x up to %d: %d.%d", ErrRevision, maxMinor, p.Major, p.Minor)
	}
	if uint64(len(p.Payload)) > math.MaxUint32 {
		return dst, ErrTooLarge
	}
	flags := p.Major<<4 | p.Minor
	if p.CRC {
		flags |= crcFlag
	}
	start := len(dst)
	dst = append(dst, Sync...)
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(p.Payload)))
	dst = binary.BigEndian.AppendUint16(dst, p.Seq)
	dst = append(dst, flags, p.Type)
	dst = append(dst, p.Payload...)
	if !p.CRC {
		return append(dst, 0, 0), nil
	}
	return crc16.Append(dst, start), nil
}

// ParseHeader decodes the first HeaderSize bytes of b, and returns the size
// that they claim for the whole packet. Nothing has vouched for that size yet.
func ParseHeader(b []byte) (h Header, size int64, err error) {
	if n := min(len(b), len(Sync)); string(b[:n]) != Sync[:n] {
		return Header{}, 0, ErrSync
	}
	if len(b) < HeaderSize {
		return Header{}, 0, ErrShort
	}
	h = Header{
		Seq:   binary.BigEndian.Uint16(b[6:]),
		CRC:   b[8]&crcFlag != 0,
		Major: b[8] &^ crcFlag >> 4,
		Minor: b[8] & maxMinor,
		Type:  b[9],
	}
	if h.Major != majorRevision {
		return Header{}, 0, ErrRevision
	}
	return h, int64(binary.BigEndian.Uint32(b[2:])) + Overhead, nil
}

// Parse decodes and checks the packet at the start of b; whatever follows it
// starts at its Size. The payload is a view of b: clone it to keep it longer.
//
// A packet without CRC must have zero in the CRC field. Otherwise one flipped
// bit, the CF flag, would let any other damage through.
func Parse(b []byte) (Packet, error) {
	h, size, err := ParseHeader(b)
	if err != nil {
		return Packet{}, err
	}
	if size > int64(len(b)) {
		return Packet{}, ErrShort
	}
	end := int(size) - 2
	if h.CRC && !crc16.Valid(b[:size]) || !h.CRC && b[end]|b[end+1] != 0 {
		return Packet{}, ErrCRC
	}
	return Packet{h, b[HeaderSize:end:end]}, nil
}
