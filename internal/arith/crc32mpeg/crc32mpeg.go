// Package crc32mpeg is the CRC of ISO/IEC 13818-1 annex A. Package hash/crc32 has
// only the reflected form.
package crc32mpeg

import (
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/fold"
)

// Size is the size of the CRC in bytes.
const Size = 4

const polynomial = 0x04C11DB7

var folder = fold.New(polynomial, 8*Size)

// tables[n][b] is the register after byte b and n zero bytes, so that lookUp
// can take 8 bytes a step.
var tables = makeTables()

func makeTables() (t [8][256]uint32) {
	for b := range 256 {
		register := uint32(b) << 24
		for n := range t {
			for range 8 {
				register = register<<1 ^ register>>31*polynomial
			}
			t[n][b] = register
		}
	}
	return t
}

func lookUp(register uint32, b []byte) uint32 {
	t := &tables
	for ; len(b) >= 8; b = b[8:] {
		first := register ^ binary.BigEndian.Uint32(b)
		register = t[0][b[7]] ^ t[1][b[6]] ^ t[2][b[5]] ^ t[3][b[4]] ^
			t[4][byte(first)] ^ t[5][byte(first>>8)] ^ t[6][byte(first>>16)] ^ t[7][first>>24]
	}
	for _, c := range b {
		register = register<<8 ^ t[0][c^byte(register>>24)]
	}
	return register
}

// Sum returns the CRC of b.
func Sum(b []byte) uint32 {
	register := ^uint32(0)
	var rest [fold.BlockSize]byte
	if n := folder.Fold(&rest, register, b); n > 0 {
		register, b = lookUp(0, rest[:]), b[n:]
	}
	return lookUp(register, b)
}

// Valid reports whether b ends in the CRC of the rest.
func Valid(b []byte) bool { return len(b) >= Size && Sum(b) == 0 }
