package rs

import "encoding/binary"

// rowSize is one AVX-512 register or two of AVX2, and room for any polynomial of the decoder.
const rowSize = 64

// A row is a vector of field elements. As a polynomial it has its constant term first.
type row [rowSize]byte

// A kernel is an implementation of combine.
type kernel uint8

const (
	plainGo kernel = iota
	neon
	avx2
	gfni
	gfni512
)

// active is the best kernel that this processor can run. Only tests change it.
var active = kernels()[0]

// Kernel names the arithmetic in use.
func Kernel() string {
	return [...]string{plainGo: "Go", neon: "NEON", avx2: "AVX2", gfni: "GFNI", gfni512: "GFNI-512"}[active]
}

// combine sets sum to the sum of factors[i] times row i, which starts at
// rows[first+i·stride]. Rows may overlap each other and sum.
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
		r, low, high := (*row)(rows[first:first+rowSize]), &byLow[factor&15], &byHigh[factor>>4]
		addTwice(&low[0], &high[0], r[0:])
		addTwice(&low[1], &high[1], r[8:])
		addTwice(&low[2], &high[2], r[16:])
		addTwice(&low[3], &high[3], r[24:])
		addTwice(&low[4], &high[4], r[32:])
		addTwice(&low[5], &high[5], r[40:])
		addTwice(&low[6], &high[6], r[48:])
		addTwice(&low[7], &high[7], r[56:])
		first += stride
	}
	var total packedRow
	total.appendNibble(&byHigh)
	total.appendNibble(&byLow)
	for i, eight := range total {
		binary.LittleEndian.PutUint64(sum[8*i:], eight)
	}
}

func addTwice(a, b *uint64, bytes []byte) {
	eight := binary.LittleEndian.Uint64(bytes)
	*a ^= eight
	*b ^= eight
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
