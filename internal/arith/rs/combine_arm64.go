//go:build !purego

package rs

import "github.com/klauspost/reedsolomon"

func kernels() []kernel { return []kernel{neon, plainGo} }

// suitsParity is false because the library takes a call for every data byte.
func (kernel) suitsParity() bool { return false }

func (kernel) combineWide(*values, []byte, []byte, int) bool { return false }

func (k kernel) combine(sum *row, factors, rows []byte, first, stride int) {
	if k == plainGo {
		combineInGo(sum, factors, rows, first, stride)
		return
	}
	var total row
	for i, factor := range factors {
		reedsolomon.LowLevel{}.GalMulSliceXor(factor, rows[first+i*stride:][:rowSize], total[:])
	}
	*sum = total
}
