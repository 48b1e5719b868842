//go:build !purego

package crc16

import "github.com/klauspost/cpuid/v2"

const (
	blockSize = 16
	// lanes is how many blocks fold works on at once.
	lanes = 4
)

var canFold = cpuid.CPU.Supports(cpuid.CLMUL, cpuid.AVX)

// foldFactors move the low and the high half of a block on by one block, and by
// a block for each lane. They are powers of x modulo the polynomial.
var foldFactors = [4]uint64{
	uint64(advance(1, blockSize)), uint64(advance(1, blockSize+8)),
	uint64(advance(1, lanes*blockSize)), uint64(advance(1, lanes*blockSize+8)),
}

func update(register uint16, b []byte) uint16 {
	if len(b) < lanes*blockSize || !canFold {
		return lookUp(register, b)
	}
	var rest [blockSize]byte
	whole := len(b) - len(b)%blockSize
	fold(&rest, register, b[:whole], &foldFactors)
	return lookUp(lookUp(0, rest[:]), b[whole:])
}

// fold reduces four or more whole blocks to one, which takes a register of zero
// to where they would have taken the one given.
//
//go:noescape
func fold(rest *[blockSize]byte, register uint16, blocks []byte, factors *[4]uint64)
