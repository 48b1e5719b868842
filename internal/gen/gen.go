// Package gen makes the packets of gen:test, and checks them.
package gen

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// MinTestSize is an AF packet around one empty item.
	MinTestSize = af.Overhead + tag.HeaderSize
	// MinMarkedSize has room for the seed and the packet's number.
	MinMarkedSize = MinTestSize + markSize

	testProtocol = "DTST"
	testItem     = "test"
	// markSize is the seed and the packet's number.
	markSize = 16
)

// TestPacket returns TAG packet n of a run of gen:test, sized for an AF packet
// of size bytes. Its item "test" holds the seed, n, and bytes that follow from
// both, as far as each fits. A *ptr goes in front if there is room.
func TestPacket(seed, n uint64, size int) tag.Packet {
	var items []tag.Item
	room := size - MinTestSize
	if pointer := (tag.Protocol{Name: testProtocol, Major: 1}).Item(); room >= pointer.Size()+markSize {
		items, room = append(items, pointer), room-pointer.Size()
	}
	value := make([]byte, 0, room+markSize)
	value = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(value, seed), n)
	for rng := rand.NewPCG(seed, n); len(value) < room; {
		value = binary.BigEndian.AppendUint64(value, rng.Uint64())
	}
	return tag.Packet{Items: append(items, tag.New(testItem, value[:room]))}
}

// Wrap returns the AF packet, with a CRC, around a TAG packet.
func Wrap(seq uint16, packet tag.Packet) ([]byte, error) { return WrapWith(seq, true, packet) }

// WrapWith is Wrap with the CRC on or off.
func WrapWith(seq uint16, crc bool, packet tag.Packet) ([]byte, error) {
	payload, err := packet.Append(nil)
	if err != nil {
		return nil, err
	}
	wrapped := af.New(seq, payload)
	wrapped.CRC = crc
	return wrapped.Append(make([]byte, 0, wrapped.Size()))
}
