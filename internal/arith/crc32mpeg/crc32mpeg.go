// Package crc32mpeg is the CRC of ISO/IEC 13818-1 annex A.
package crc32mpeg

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"slices"
	"sync"
)

// Size is the size of the CRC in bytes.
const Size = 4

// A mirror is pooled, since package crc32 would move it to the heap.
type mirror [2048]byte

var mirrors = sync.Pool{New: func() any { return new(mirror) }}

// Sum returns the CRC of b. Package crc32 has only the reflected form, but with the processor's
// help, so it is given each byte's bits in reverse.
func Sum(b []byte) uint32 {
	m := mirrors.Get().(*mirror)
	defer mirrors.Put(m)
	var reflected uint32
	for part := range slices.Chunk(b, len(m)) {
		reflected = crc32.Update(reflected, crc32.IEEETable, m.reflect(part))
	}
	return bits.Reverse32(^reflected)
}

func (m *mirror) reflect(b []byte) []byte {
	out := m[:0]
	for ; len(b) >= 8; b = b[8:] {
		out = binary.BigEndian.AppendUint64(out, bits.Reverse64(binary.LittleEndian.Uint64(b)))
	}
	for _, last := range b {
		out = append(out, bits.Reverse8(last))
	}
	return out
}

// Valid reports whether b ends in the CRC of the rest.
func Valid(b []byte) bool { return len(b) >= Size && Sum(b) == 0 }
