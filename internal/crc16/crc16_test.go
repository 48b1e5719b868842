package crc16

import (
	"encoding/binary"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestCheckValue(t *testing.T) {
	if got := Sum([]byte("123456789")); got != 0xD64E {
		t.Fatalf("Sum = %04X, want D64E", got)
	}
	if !Valid([]byte("123456789\xD6\x4E")) || Valid([]byte("123456789\xD6\x4F")) {
		t.Fatal("Valid disagrees with the check value")
	}
}

func TestIndexAgreesWithValid(t *testing.T) {
	rng := testenv.Rand(1)
	buf := testenv.Noise(rng, 200_000)
	var index Index
	for range 100 {
		from := rng.IntN(len(buf) - 3)
		to := from + 3 + rng.IntN(len(buf)-from-3)
		binary.BigEndian.PutUint16(buf[to-2:], Sum(buf[from:to-2]))
		index.Reset()
		// The first call makes the others overlap bytes already read.
		for _, r := range [][2]int{{0, len(buf)}, {from, to}, {from + 1, to}, {from, to - 1}} {
			if got, want := index.Valid(buf, r[0], r[1]), Valid(buf[r[0]:r[1]]); got != want {
				t.Fatalf("range %v: %v, want %v", r, got, want)
			}
		}
	}
}
