package tag

import (
	"encoding/binary"
	"slices"
)

// The names of the control items (clause 5.2.2).
const (
	NameProtocol = "*ptr"
	NameDummy    = "*dmy"
)

const protocolBits = 64

// A Protocol is the content of a *ptr item: what the other items mean.
type Protocol struct {
	// Name is four bytes, such as "DMDI" or "DETI".
	Name         string
	Major, Minor uint16
}

// Item returns the *ptr item. If the name does not have four bytes, appending
// the item fails with [ErrLength].
func (p Protocol) Item() Item {
	value := binary.BigEndian.AppendUint16([]byte(p.Name), p.Major)
	return Item{Name: NameProtocol, Bits: protocolBits, Value: binary.BigEndian.AppendUint16(value, p.Minor)}
}

// Protocol decodes a *ptr item. It reports false for any other item.
func (it Item) Protocol() (Protocol, bool) {
	if it.Name != NameProtocol || it.Bits != protocolBits || len(it.Value) != protocolBits/8 {
		return Protocol{}, false
	}
	return Protocol{
		Name:  nameAt(it.Value),
		Major: binary.BigEndian.Uint16(it.Value[4:]),
		Minor: binary.BigEndian.Uint16(it.Value[6:]),
	}, true
}

// Dummy returns a *dmy item with a value of n zero bytes.
func Dummy(n int) Item { return New(NameDummy, make([]byte, n)) }

// PadTo returns the packet filled up to size bytes: with padding when fewer
// than 8 are missing, otherwise with a *dmy item. Earlier padding is dropped,
// and a packet whose items already reach size gets none.
func (p Packet) PadTo(size int) Packet {
	for _, it := range p.Items {
		size -= it.Size()
	}
	switch {
	case size > MaxPadding:
		return Packet{Items: append(slices.Clip(p.Items), Dummy(size-HeaderSize))}
	case size > 0:
		return Packet{Items: p.Items, Padding: make([]byte, size)}
	default:
		return Packet{Items: p.Items}
	}
}
