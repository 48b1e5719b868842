package tag

import (
	"encoding/binary"
	"fmt"
)

// NewUint returns an item whose value is the low bits of n. It panics unless
// bits is from 1 to 64.
func NewUint(name string, bits int, n uint64) Item {
	if bits < 1 || bits > 64 {
		panic(fmt.Sprintf("tag: an integer of %d bits", bits))
	}
	return Item{Name: name, Bits: uint32(bits), Value: binary.BigEndian.AppendUint64(nil, n<<(64-bits))[:(bits+7)/8]}
}

// Uint returns the value as an unsigned integer. It reports false unless the item
// has from 1 to 64 bits.
func (it Item) Uint() (uint64, bool) {
	if it.Bits < 1 || it.Bits > 64 || len(it.Value) != int(it.Bits+7)/8 {
		return 0, false
	}
	var word [8]byte
	copy(word[:], it.Value)
	return binary.BigEndian.Uint64(word[:]) >> (64 - it.Bits), true
}

// Int is like [Item.Uint] for an integer in two's complement.
func (it Item) Int() (int64, bool) {
	n, ok := it.Uint()
	if !ok {
		return 0, false
	}
	return int64(n<<(64-it.Bits)) >> (64 - it.Bits), true
}

// String returns the name, the length and the first 16 bytes, in printable ASCII:
// "dlfc" (32 bits) 000003e8.
func (it Item) String() string {
	const shown = 16
	head := fmt.Sprintf("%+q (%d bits)", it.Name, it.Bits)
	switch {
	case len(it.Value) == 0:
		return head
	case len(it.Value) > shown:
		return fmt.Sprintf("%s %x...", head, it.Value[:shown])
	default:
		return fmt.Sprintf("%s %x", head, it.Value)
	}
}

// Find returns the first top-level item of that name.
func (p Packet) Find(name string) (Item, bool) {
	for _, it := range p.Items {
		if it.Name == name {
			return it, true
		}
	}
	return Item{}, false
}
