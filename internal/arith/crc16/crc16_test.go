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

func TestEveryLengthAgreesWithTheShiftRegister(t *testing.T) {
	rng := testenv.Rand(2)
	for size := range 700 {
		b := testenv.Noise(rng, size+size%7)[size%7:]
		start := uint16(rng.Uint32())
		want := start
		for _, c := range b {
			for bit := 7; bit >= 0; bit-- {
				want = want<<1 ^ (want>>15^uint16(c>>bit&1))*0x1021
			}
		}
		if got, plain := update(start, b), lookUp(start, b); got != want || plain != want {
			t.Fatalf("%d bytes: %04X, and %04X from the tables, want %04X", size, got, plain, want)
		}
	}
}

func BenchmarkSum(b *testing.B) {
	packet := testenv.Noise(testenv.Rand(3), 6000)
	b.SetBytes(int64(len(packet)))
	for b.Loop() {
		Sum(packet)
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
