// Package rs is the RS(255,207) code of ETSI TS 102 821 clause 7.3.1.
//
// A word is k data bytes followed by 48 parity bytes, as on the wire. The code
// is shortened by 207-k zeros that stand between the two, not in front as most
// libraries have it, and its first root is α^1.
//
// Nearly all the arithmetic is one operation, combine, which has a kernel for
// each kind of processor. The purego build tag leaves only the one in plain Go.
package rs

import (
	"encoding/binary"
	"sync"
)

const (
	// MaxData is the largest number of data bytes in a word.
	MaxData = 207
	// ParitySize is the number of parity bytes in every word.
	ParitySize = 48
	// MaxWord is the length of an unshortened word.
	MaxWord = MaxData + ParitySize
)

// Parity returns the parity of 1 to MaxData data bytes.
func Parity(data []byte) [ParitySize]byte {
	var parity row
	parityOf(&parity, data)
	return [ParitySize]byte(parity[:])
}

func parityOf(parity *row, data []byte) {
	if active.suitsParity() {
		combine(parity, data, parityRows, 0, rowSize)
	} else {
		divide(parity, data)
	}
}

// parityRows has a row for each data byte: the parity of a word with a 1 there.
var parityRows = makeParityRows()

func makeParityRows() []byte {
	generator := [ParitySize + 1]byte{1} // highest power first
	for root := 1; root <= ParitySize; root++ {
		for i := root; i > 0; i-- {
			generator[i] ^= mul(generator[i-1], exp[root])
		}
	}
	rows := make([]byte, MaxData*rowSize)
	remainder := [ParitySize + 1]byte{1}
	for position := MaxData - 1; position >= 0; position-- {
		top := remainder[0]
		for i := range ParitySize {
			remainder[i] = remainder[i+1] ^ mul(top, generator[i+1])
		}
		copy(rows[position*rowSize:], remainder[:ParitySize])
	}
	return rows
}

// A register is the 48 bytes of the divider, the highest power in the lowest bits.
type register [ParitySize / 8]uint64

// feedback[i][b] is what the register gets when b is the i-th of the eight bytes
// that leave it. The tables take 96 KiB, so they are made only if they are used.
var feedback = sync.OnceValue(func() *[8][256]register {
	var tables [8][256]register
	for i := range tables {
		for b := range tables[i] {
			for j, c := range parityRows[(MaxData-8+i)*rowSize:][:ParitySize] {
				tables[i][b][j/8] |= uint64(mul(byte(b), c)) << (8 * (j % 8))
			}
		}
	}
	return &tables
})

// divide finds the parity by long division, eight bytes a step.
func divide(parity *row, data []byte) {
	var padded [1 + MaxData]byte // a leading zero changes nothing, and fills the first step
	copy(padded[1:], data)
	var r0, r1, r2, r3, r4, r5 uint64
	tables := feedback()
	for at := 0; at < len(padded); at += 8 {
		leaving := r0 ^ binary.LittleEndian.Uint64(padded[at:])
		r0, r1, r2, r3, r4, r5 = r1, r2, r3, r4, r5, 0
		for i := 0; i < len(tables)-1; i += 2 {
			a, b := &tables[i][byte(leaving)], &tables[i+1][byte(leaving>>8)]
			r0 ^= a[0] ^ b[0]
			r1 ^= a[1] ^ b[1]
			r2 ^= a[2] ^ b[2]
			r3 ^= a[3] ^ b[3]
			r4 ^= a[4] ^ b[4]
			r5 ^= a[5] ^ b[5]
			leaving >>= 16
		}
	}
	for i, r := range [rowSize / 8]uint64{r0, r1, r2, r3, r4, r5} {
		binary.LittleEndian.PutUint64(parity[8*i:], r)
	}
}
