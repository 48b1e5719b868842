// Package crc32mpeg is the CRC of ISO/IEC 13818-1 annex A. Package hash/crc32 has
// only the reflected form.
package crc32mpeg

// Size is the size of the CRC in bytes.
const Size = 4

var table = func() (t [256]uint32) {
	const polynomial = 0x04C11DB7
	for i := range t {
		register := uint32(i) << 24
		for range 8 {
			register = register<<1 ^ register>>31*polynomial
		}
		t[i] = register
	}
	return t
}()

// Sum returns the CRC of b.
func Sum(b []byte) uint32 {
	register := ^uint32(0)
	for _, next := range b {
		register = register<<8 ^ table[byte(register>>24)^next]
	}
	return register
}

// Valid reports whether b ends in the CRC of the rest.
func Valid(b []byte) bool { return len(b) >= Size && Sum(b) == 0 }
