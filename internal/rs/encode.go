// Package rs is the RS(255,207) code of ETSI TS 102 821 clause 7.3.1.
//
// A word is k data bytes followed by 48 parity bytes, as on the wire. The code
// is shortened by 207-k zeros that stand between the two, not in front as most
// libraries have it, and its first root is α^1.
package rs

import "encoding/binary"

const (
	// MaxData is the largest number of data bytes in a word.
	MaxData = 207
	// ParitySize is the number of parity bytes in every word.
	ParitySize = 48
	// MaxWord is the length of an unshortened word.
	MaxWord = MaxData + ParitySize
)

// feedback[b] is b times the generator without its leading term, highest power
// first, packed so that the shift register moves eight bytes at a time.
var feedback = makeFeedback()

func makeFeedback() *[256][ParitySize / 8]uint64 {
	generator := [ParitySize + 1]byte{1}
	for root := 1; root <= ParitySize; root++ {
		for i := root; i > 0; i-- {
			generator[i] ^= mul(generator[i-1], exp[root])
		}
	}
	var table [256][ParitySize / 8]uint64
	for b := range table {
		for i, g := range generator[1:] {
			table[b][i/8] |= uint64(mul(byte(b), g)) << (8 * (i % 8))
		}
	}
	return &table
}

// Parity returns the parity of 1 to MaxData data bytes.
func Parity(data []byte) (parity [ParitySize]byte) {
	var padded [MaxData]byte
	copy(padded[:], data)
	var r0, r1, r2, r3, r4, r5 uint64
	table := feedback
	for _, b := range &padded {
		row := &table[b^byte(r0)]
		r0 = (r0>>8 | r1<<56) ^ row[0]
		r1 = (r1>>8 | r2<<56) ^ row[1]
		r2 = (r2>>8 | r3<<56) ^ row[2]
		r3 = (r3>>8 | r4<<56) ^ row[3]
		r4 = (r4>>8 | r5<<56) ^ row[4]
		r5 = r5>>8 ^ row[5]
	}
	for i, r := range [...]uint64{r0, r1, r2, r3, r4, r5} {
		binary.LittleEndian.PutUint64(parity[8*i:], r)
	}
	return parity
}
