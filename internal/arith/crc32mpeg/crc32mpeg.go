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
	n := copy(m[:], b)
	for i := 0; i < n && i <= len(m)-8; i += 8 {
		word := m[i : i+8]
		binary.BigEndian.PutUint64(word, bits.Reverse64(binary.LittleEndian.Uint64(word)))
	}
	return m[:n]
}

// Valid reports whether b ends in the CRC of the rest.
func Valid(b []byte) bool { return len(b) >= Size && Sum(b) == 0 }
