package rs

import "encoding/binary"

// rowSize is two AVX2 registers, and room for any polynomial of the decoder.
const rowSize = 64

// A row is a vector of field elements. As a polynomial it has its constant term first.
type row [rowSize]byte

// A kernel is an implementation of combine.
type kernel string

const plainGo kernel = "Go"

// active is the best kernel that this processor can run. Only tests change it.
var active = kernels()[0]

// Kernel names the arithmetic in use: GFNI, AVX2, NEON or Go.
func Kernel() string { return string(active) }

// combine sets sum to the sum of factors[i] times row i, which starts at
// rows[first+i·stride]. Rows may overlap each other, but not sum.
func combine(sum *row, factors, rows []byte, first, stride int) {
	if len(factors) == 0 {
		*sum = row{}
		return
	}
	last := first + (len(factors)-1)*stride
	_, _ = rows[min(first, last)], rows[max(first, last)+rowSize-1] // assembly checks no bounds
	active.combine(sum, factors, rows, first, stride)
}

// A packedRow is a row as eight-byte words.
type packedRow [rowSize / 8]uint64

// combineInGo multiplies next to nothing. It adds up the rows whose factors
// share a nibble, gets from those sums the one for each bit of the factors, and
// joins the eight by Horner's rule.
func combineInGo(sum *row, factors, rows []byte, first, stride int) {
	var byLow, byHigh [16]packedRow
	for _, factor := range factors {
		r, low, high := (*row)(rows[first:]), &byLow[factor&15], &byHigh[factor>>4]
		for i := 0; i < len(low)-3; i += 4 {
			a, b := binary.LittleEndian.Uint64(r[8*i:]), binary.LittleEndian.Uint64(r[8*i+8:])
			c, d := binary.LittleEndian.Uint64(r[8*i+16:]), binary.LittleEndian.Uint64(r[8*i+24:])
			low[i], low[i+1], low[i+2], low[i+3] = low[i]^a, low[i+1]^b, low[i+2]^c, low[i+3]^d
			high[i], high[i+1], high[i+2], high[i+3] = high[i]^a, high[i+1]^b, high[i+2]^c, high[i+3]^d
		}
		first += stride
	}
	var total packedRow
	total.appendNibble(&byHigh)
	total.appendNibble(&byLow)
	for i, eight := range total {
		binary.LittleEndian.PutUint64(sum[8*i:], eight)
	}
}

// appendNibble sets total to 16·total + Σ n·by[n].
func (total *packedRow) appendNibble(by *[16]packedRow) {
	for i, t := range total {
		// xN sums the nibbles whose low two bits are N, and yN those whose high two are.
		x1 := by[1][i] ^ by[5][i] ^ by[9][i] ^ by[13][i]
		x2 := by[2][i] ^ by[6][i] ^ by[10][i] ^ by[14][i]
		x3 := by[3][i] ^ by[7][i] ^ by[11][i] ^ by[15][i]
		y1 := by[4][i] ^ by[5][i] ^ by[6][i] ^ by[7][i]
		y2 := by[8][i] ^ by[9][i] ^ by[10][i] ^ by[11][i]
		y3 := by[12][i] ^ by[13][i] ^ by[14][i] ^ by[15][i]
		t = double(t) ^ y2 ^ y3
		t = double(t) ^ y1 ^ y3
		t = double(t) ^ x2 ^ x3
		total[i] = double(t) ^ x1 ^ x3
	}
}

// double multiplies each of eight bytes by α.
func double(eight uint64) uint64 {
	tops := eight & 0x8080808080808080
	return (eight^tops)<<1 ^ tops>>7*(fieldPolynomial&0xFF)
}
