package rs

import (
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

// mulByBits is the definition of the field, and uses no table.
func mulByBits(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ a>>7*0x1D
	}
	return product
}

func addScaled(dst, src []byte, c byte) {
	for i, b := range src {
		dst[i] ^= mulByBits(b, c)
	}
}

type runner[T any] interface {
	Run(name string, f func(T)) bool
}

// everyKernel runs a test or a benchmark with each kernel that the processor has.
func everyKernel[T runner[T]](t T, f func(T)) {
	defer func(best kernel) { active = best }(active)
	for _, active = range kernels() {
		t.Run(Kernel(), f)
	}
}

func TestEveryProduct(t *testing.T) {
	everyKernel(t, func(t *testing.T) {
		all := make([]byte, 256)
		for i := range all {
			all[i] = byte(i)
		}
		for _, factor := range all {
			for first := 0; first < len(all); first += rowSize {
				var got row
				combine(&got, []byte{factor}, all, first, 0)
				for i, b := range all[first:][:rowSize] {
					if want := mulByBits(factor, b); got[i] != want || mul(factor, b) != want {
						t.Fatalf("%d·%d: combine gives %d and mul %d, want %d", factor, b, got[i], mul(factor, b), want)
					}
				}
			}
		}
	})
}

func TestCombineAgreesWithTheDefinition(t *testing.T) {
	everyKernel(t, func(t *testing.T) {
		rng := testenv.Rand(6)
		rows := testenv.Noise(rng, 1<<17)
		for n := range MaxWord {
			for _, stride := range []int{-1, 0, rowSize, 256, -rng.IntN(200)} {
				factors, first := testenv.Noise(rng, n), len(rows)/2-rng.IntN(rowSize)
				got, want := row(testenv.Noise(rng, rowSize)), row{}
				for i, factor := range factors {
					addScaled(want[:], rows[first+i*stride:][:rowSize], factor)
				}
				combine(&got, factors, rows, first, stride)
				if got != want {
					t.Fatalf("%d rows, %d apart: got % x, want % x", n, stride, got, want)
				}
			}
		}
	})
}

func TestEvaluateAgreesWithHornersRule(t *testing.T) {
	everyKernel(t, func(t *testing.T) {
		rng := testenv.Rand(7)
		for n := range ParitySize + 2 {
			terms, got := testenv.Noise(rng, n), values(testenv.Noise(rng, 256))
			got.evaluate(terms, 1, MaxWord)
			for place, x := 0, byte(1); place < MaxWord; place, x = place+1, mulByBits(x, 2) {
				var want byte
				for _, term := range slices.Backward(terms) {
					want = mulByBits(want, x) ^ term
				}
				if got[place] != want {
					t.Fatalf("%d terms at α^%d: got %d, want %d", n, place, got[place], want)
				}
			}
		}
	})
}

func TestCombineStaysWithinItsRows(t *testing.T) {
	for _, stride := range []int{-1, 1} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("stride %d: read past the only row", stride)
				}
			}()
			combine(new(row), []byte{1, 1}, make([]byte, rowSize), 0, stride)
		}()
	}
}

func BenchmarkParity(b *testing.B) {
	everyKernel(b, func(b *testing.B) {
		data := testenv.Noise(testenv.Rand(4), 1000*MaxData)
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			for chunk := range slices.Chunk(data, MaxData) {
				Parity(chunk)
			}
		}
	})
}

// BenchmarkDecode gives every word other positions to correct.
func BenchmarkDecode(b *testing.B) {
	for name, errors := range map[string]int{"48 erasures": 0, "24 errors": 24} {
		b.Run(name, func(b *testing.B) {
			everyKernel(b, func(b *testing.B) {
				rng := testenv.Rand(4)
				words, erasures := make([][]byte, 1000), make([][]uint8, 1000)
				for i := range words {
					words[i] = encode(testenv.Noise(rng, MaxData))
					erasures[i] = spoil(rng, words[i], errors, ParitySize-2*errors)
					slices.Sort(erasures[i])
				}
				var decoder Decoder
				b.SetBytes(int64(len(words) * MaxData))
				for b.Loop() {
					for i := range words {
						word := [MaxWord]byte(words[i])
						if _, ok := decoder.Decode(word[:], erasures[i]); !ok {
							b.Fatal("not decoded")
						}
					}
				}
			})
		})
	}
}
