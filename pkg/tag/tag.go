// Package tag reads and writes the TAG items and TAG packets of
// ETSI TS 102 821 clause 5.
//
// Parsed values are views of the input: clone them to keep them longer than it.
package tag

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

const (
	// HeaderSize is the size of an item's name and length.
	HeaderSize = 8
	// MaxPadding is the most padding that a packet may end in (clause 5.1).
	MaxPadding = HeaderSize - 1

	nameSize = 4
)

// Errors of this package wrap one of these.
var (
	ErrShort   = errors.New("tag: item is cut short")
	ErrName    = errors.New("tag: a name has exactly 4 bytes")
	ErrLength  = errors.New("tag: length does not fit the value")
	ErrPadding = errors.New("tag: more than 7 bytes of padding")
	ErrDepth   = errors.New("tag: items are nested too deeply")
)

// An Item is a named string of bits.
type Item struct {
	// Name is any four bytes, not necessarily text. Print it with %q.
	Name string
	// Bits is the length of the value in bits.
	Bits uint32
	// Value holds the bits, most significant first, in the fewest whole bytes.
	// Unused bits of the last byte may be anything, and are passed on.
	Value []byte
}

// New returns an item whose value is whole bytes. The item shares value.
func New(name string, value []byte) Item {
	// A value too long for the field keeps a length that Append rejects.
	return Item{Name: name, Bits: uint32(min(8*uint64(len(value)), math.MaxUint32-7)), Value: value}
}

// Size returns the number of bytes that the item takes in a packet.
func (it Item) Size() int { return HeaderSize + len(it.Value) }

// Append adds the encoded item to dst.
func (it Item) Append(dst []byte) ([]byte, error) {
	if len(it.Name) != nameSize {
		return dst, fmt.Errorf("%w, but %q has %d", ErrName, it.Name, len(it.Name))
	}
	if valueSize(it.Bits) != len(it.Value) {
		return dst, fmt.Errorf("%w: %q has %d bits in %d bytes", ErrLength, it.Name, it.Bits, len(it.Value))
	}
	dst = append(dst, it.Name...)
	dst = binary.BigEndian.AppendUint32(dst, it.Bits)
	return append(dst, it.Value...), nil
}

func valueSize(bits uint32) int { return int((uint64(bits) + 7) / 8) }

// ParseItem decodes the item at the start of b. Its value is a view of b, and
// the next item starts at its Size.
func ParseItem(b []byte) (Item, error) {
	bits, value, ok := split(b)
	if !ok {
		return Item{}, ErrShort
	}
	return Item{Name: nameAt(b), Bits: bits, Value: value}, nil
}

func split(b []byte) (bits uint32, value []byte, ok bool) {
	if len(b) < HeaderSize {
		return 0, nil, false
	}
	bits = binary.BigEndian.Uint32(b[nameSize:])
	end := HeaderSize + valueSize(bits)
	if end > len(b) {
		return 0, nil, false
	}
	return bits, b[HeaderSize:end:end], true
}

// A Packet is items back to back.
type Packet struct {
	Items []Item
	// Padding is 0 to 7 bytes of any value. Longer gaps take a [Dummy] item.
	Padding []byte
}

// Append adds the encoded packet to dst. After an error dst is as it was.
func (p Packet) Append(dst []byte) ([]byte, error) {
	if len(p.Padding) > MaxPadding {
		return dst, ErrPadding
	}
	out := dst
	for _, it := range p.Items {
		var err error
		out, err = it.Append(out)
		if err != nil {
			return dst, err
		}
	}
	return append(out, p.Padding...), nil
}

// Parse decodes all of b. The values and the padding are views of b. With an
// error it still returns the items before the damaged one.
func Parse(b []byte) (Packet, error) {
	var p Packet
	for len(b) > MaxPadding {
		it, err := ParseItem(b)
		if err != nil {
			return p, fmt.Errorf("%w: %q claims more than the %d bytes left", err, b[:nameSize], len(b)-HeaderSize)
		}
		p.Items = append(p.Items, it)
		b = b[it.Size():]
	}
	if len(b) > 0 {
		p.Padding = b
	}
	return p, nil
}

// Find returns the first top-level item of that name in an encoded packet,
// without allocating. Its value is a view of packet.
func Find(packet []byte, name string) (Item, bool) {
	for {
		bits, value, ok := split(packet)
		if !ok {
			return Item{}, false
		}
		if string(packet[:nameSize]) == name {
			return Item{Name: name, Bits: bits, Value: value}, true
		}
		packet = packet[HeaderSize+len(value):]
	}
}
