//go:build !purego

package rs

import "github.com/klauspost/cpuid/v2"

// kernels lists those that this processor can run, the best first.
func kernels() (usable []kernel) {
	if cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512BW, cpuid.GFNI) {
		usable = append(usable, gfni512)
	}
	if cpuid.CPU.Supports(cpuid.AVX2, cpuid.GFNI) {
		usable = append(usable, gfni)
	}
	if cpuid.CPU.Supports(cpuid.AVX2) {
		usable = append(usable, avx2)
	}
	return append(usable, plainGo)
}

// suitsParity reports whether combine is faster than long division.
func (k kernel) suitsParity() bool { return k != plainGo }

func (k kernel) combine(sum *row, factors, rows []byte, first, stride int) {
	switch k {
	case gfni512:
		combineGFNI512(sum, factors, &rows[first], stride, &bitMatrices)
	case gfni:
		combineGFNI(sum, factors, &rows[first], stride, &bitMatrices)
	case avx2:
		combineAVX2(sum, factors, &rows[first], stride, &nibbleProducts)
	default:
		combineInGo(sum, factors, rows, first, stride)
	}
}

// combineWide is combine for rows of 256 bytes from the start of rows. It reports
// false if the kernel has no quicker way than a quarter at a time.
func (k kernel) combineWide(sum *values, factors, rows []byte, stride int) bool {
	if k != gfni512 || len(factors) == 0 {
		return false
	}
	_ = rows[(len(factors)-1)*stride+len(sum)-1]
	combineWideGFNI512(sum, factors, &rows[0], stride, &bitMatrices)
	return true
}

// bitMatrices[c] is multiplication by c as an 8×8 matrix of bits, in the layout
// of GF2P8AFFINEQB: byte 7-i says which bits of the input go into bit i.
var bitMatrices = makeBitMatrices()

func makeBitMatrices() (matrices [256]uint64) {
	for c := range matrices {
		for in := range 8 {
			product := uint64(mul(byte(c), 1<<in))
			for out := range 8 {
				matrices[c] |= (product >> out & 1) << (8*(7-out) + in)
			}
		}
	}
	return matrices
}

// nibbleProducts[c] is c times each low nibble, and c times each high nibble.
var nibbleProducts = makeNibbleProducts()

func makeNibbleProducts() (products [256][2][16]byte) {
	for c := range products {
		for n := range byte(16) {
			products[c][0][n], products[c][1][n] = mul(byte(c), n), mul(byte(c), n<<4)
		}
	}
	return products
}

// The kernels need at least one factor.

//go:noescape
func combineGFNI512(sum *row, factors []byte, rows *byte, stride int, matrices *[256]uint64)

//go:noescape
func combineWideGFNI512(sum *values, factors []byte, rows *byte, stride int, matrices *[256]uint64)

//go:noescape
func combineGFNI(sum *row, factors []byte, rows *byte, stride int, matrices *[256]uint64)

//go:noescape
func combineAVX2(sum *row, factors []byte, rows *byte, stride int, products *[256][2][16]byte)
