//go:build !purego

package fold

import "github.com/klauspost/cpuid/v2"

var canFold = cpuid.CPU.Supports(cpuid.CLMUL, cpuid.AVX)

// fold takes four or more whole blocks, and a register in the highest bits.
//
//go:noescape
func fold(rest *[BlockSize]byte, register uint32, blocks []byte, factors *[4]uint64)
