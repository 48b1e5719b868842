package crc32mpeg

import (
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

// bitByBit is the shift register of the standard.
func bitByBit(b []byte) uint32 {
	register := ^uint32(0)
	for _, next := range b {
		register ^= uint32(next) << 24
		for range 8 {
			register = register<<1 ^ register>>31*0x04C11DB7
		}
	}
	return register
}

func TestSum(t *testing.T) {
	if got := Sum([]byte("123456789")); got != 0x0376E6E7 {
		t.Errorf("the check value is %#x", got)
	}
	noise := testenv.Noise(testenv.Rand(1), 5000)
	for size := 0; size < len(noise); size += 1 + size/100 {
		if Sum(noise[:size]) != bitByBit(noise[:size]) {
			t.Errorf("wrong for %d bytes", size)
		}
	}
}
