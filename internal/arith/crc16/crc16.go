// Package crc16 computes the CRC of ETSI TS 102 821 annex A (CRC-16/GENIBUS).
package crc16

import (
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/fold"
)

const (
	polynomial = 0x1021
	initial    = 0xFFFF
	// residue is what the register holds after data followed by its CRC.
	residue = 0x1D0F
)

// tables[n][b] is the register after byte b and n zero bytes, so that lookUp
// can take 16 bytes a step.
var tables = makeTables()

func makeTables() (t [16][256]uint16) {
	for b := range 256 {
		register := uint16(b) << 8
		for n := range t {
			for range 8 {
				register = timesX(register)
			}
			t[n][b] = register
		}
	}
	return t
}

func timesX(register uint16) uint16 {
	return register<<1 ^ (register>>15)*polynomial
}

func lookUp(register uint16, b []byte) uint16 {
	t := &tables
	// The terms that depend on the register come last, so that the others need not wait.
	for ; len(b) >= 16; b = b[16:] {
		register = t[0][b[15]] ^ t[1][b[14]] ^ t[2][b[13]] ^ t[3][b[12]] ^ t[4][b[11]] ^ t[5][b[10]] ^ t[6][b[9]] ^
			t[7][b[8]] ^ t[8][b[7]] ^ t[9][b[6]] ^ t[10][b[5]] ^ t[11][b[4]] ^ t[12][b[3]] ^ t[13][b[2]] ^
			t[14][b[1]^byte(register)] ^ t[15][b[0]^byte(register>>8)]
	}
	for ; len(b) >= 4; b = b[4:] {
		register = t[0][b[3]] ^ t[1][b[2]] ^ t[2][b[1]^byte(register)] ^ t[3][b[0]^byte(register>>8)]
	}
	for _, c := range b {
		register = register<<8 ^ t[0][c^byte(register>>8)]
	}
	return register
}

var folder = fold.New(polynomial, 16)

func update(register uint16, b []byte) uint16 {
	var rest [fold.BlockSize]byte
	if n := folder.Fold(&rest, uint32(register), b); n > 0 {
		register, b = lookUp(0, rest[:]), b[n:]
	}
	return lookUp(register, b)
}

// Sum returns the CRC of b.
func Sum(b []byte) uint16 { return ^update(initial, b) }

// Append adds the CRC of b[from:] to b.
func Append(b []byte, from int) []byte {
	return binary.BigEndian.AppendUint16(b, Sum(b[from:]))
}

// Valid reports whether b ends in the CRC of the bytes before it.
func Valid(b []byte) bool { return len(b) >= 2 && update(initial, b) == residue }
