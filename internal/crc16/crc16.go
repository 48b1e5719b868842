// Package crc16 computes the CRC of ETSI TS 102 821 annex A (CRC-16/GENIBUS).
package crc16

import "encoding/binary"

const (
	polynomial = 0x1021
	initial    = 0xFFFF
	// residue is what the register holds after data followed by its CRC.
	residue = 0x1D0F
)

// tables[n][b] is the register after byte b and n zero bytes, so that lookUp
// can take eight bytes a step.
var tables = makeTables()

func makeTables() (t [8][256]uint16) {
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
	for ; len(b) >= 8; b = b[8:] {
		register = t[7][b[0]^byte(register>>8)] ^ t[6][b[1]^byte(register)] ^
			t[5][b[2]] ^ t[4][b[3]] ^ t[3][b[4]] ^ t[2][b[5]] ^ t[1][b[6]] ^ t[0][b[7]]
	}
	for ; len(b) >= 2; b = b[2:] {
		register = t[1][b[0]^byte(register>>8)] ^ t[0][b[1]^byte(register)]
	}
	for _, c := range b {
		register = register<<8 ^ t[0][c^byte(register>>8)]
	}
	return register
}

// Sum returns the CRC of b.
func Sum(b []byte) uint16 { return ^update(initial, b) }

// Append adds the CRC of b[from:] to b.
func Append(b []byte, from int) []byte {
	return binary.BigEndian.AppendUint16(b, Sum(b[from:]))
}

// Valid reports whether b ends in the CRC of the bytes before it.
func Valid(b []byte) bool { return len(b) >= 2 && update(initial, b) == residue }
