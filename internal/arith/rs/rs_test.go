package rs

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"

	"github.com/dcp/dcp/internal/testenv"
)

func encode(data []byte) []byte {
	parity := Parity(data)
	return slices.Concat(data, parity[:])
}

// spoil damages distinct positions and returns those that count as erasures.
func spoil(rng *rand.Rand, word []byte, errors, erasures int) []uint8 {
	var erased []uint8
	for i, position := range rng.Perm(len(word))[:errors+erasures] {
		if i < errors {
			word[position] ^= byte(1 + rng.IntN(255))
		} else {
			word[position] = byte(rng.Uint32())
			erased = append(erased, uint8(position))
		}
	}
	return erased
}

func TestGeneratorOfTheStandard(t *testing.T) {
	// x^48 modulo the generator is the generator's own lower terms.
	data := make([]byte, MaxData)
	data[MaxData-1] = 1
	got := Parity(data)
	if !bytes.HasPrefix(got[:], []byte{0x7a, 0x0c, 0x0e}) || !bytes.HasSuffix(got[:], []byte{0xd6, 0xe7, 0xe4}) {
		t.Fatalf("generator is 01 % x", got)
	}
}

func TestEveryMixUpToTheBoundForEveryK(t *testing.T) { everyKernel(t, everyMixUpToTheBound) }

func everyMixUpToTheBound(t *testing.T) {
	rng := testenv.Rand(1)
	var decoder Decoder
	for k := 1; k <= MaxData; k++ {
		for errors := 0; errors <= ParitySize/2; errors++ {
			room := ParitySize - 2*errors
			for _, erasures := range []int{room, rng.IntN(room + 1)} {
				want := encode(testenv.Noise(rng, k))
				word := slices.Clone(want)
				found, ok := decoder.Decode(word, spoil(rng, word, errors, erasures))
				if !ok || found != errors || !bytes.Equal(word, want) {
					t.Fatalf("k=%d errors=%d erasures=%d: found %d, ok %v", k, errors, erasures, found, ok)
				}
			}
		}
	}
}

func TestDecoderReusesErasuresOnlyWhereTheyFit(t *testing.T) {
	rng := testenv.Rand(5)
	var decoder Decoder
	erased := []uint8{3, 50, 51, 99, 100, 120}
	for i := range 200 {
		want := encode(testenv.Noise(rng, 99+i/4%3))
		word := slices.Clone(want)
		erased[0] = uint8(3 + i/5%2)
		for _, position := range erased {
			word[position] = byte(rng.Uint32())
		}
		errors := rng.IntN(2)
		word[10] ^= byte(errors)
		if found, ok := decoder.Decode(word, erased); !ok || found != errors || !bytes.Equal(word, want) {
			t.Fatalf("word %d: found %d of %d errors, ok %v", i, found, errors, ok)
		}
	}
}

func TestFailureLeavesTheWordAlone(t *testing.T) {
	rng := testenv.Rand(2)
	for range 300 {
		word := encode(testenv.Noise(rng, 1+rng.IntN(MaxData)))
		erasures := 2 * rng.IntN(10)
		erased := spoil(rng, word, (ParitySize-erasures)/2+1, erasures)
		before := slices.Clone(word)
		if _, ok := Decode(word, erased); ok || !bytes.Equal(word, before) {
			t.Fatalf("one error too many beside %d erasures: ok %v", erasures, ok)
		}
	}
}

// libraryEncoder derives the code from its definition alone, by long division,
// and hands it to klauspost/reedsolomon as a matrix.
func libraryEncoder(tb testing.TB) reedsolomon.Encoder {
	generator := []byte{1}
	for root, x := 1, byte(2); root <= ParitySize; root, x = root+1, mulByBits(x, 2) {
		next := append(slices.Clone(generator), 0)
		addScaled(next[1:], generator, x)
		generator = next
	}
	matrix := make([][]byte, ParitySize)
	for column := range MaxData {
		dividend := make([]byte, MaxWord)
		dividend[column] = 1
		for i := range MaxData {
			addScaled(dividend[i:], generator, dividend[i])
		}
		for row := range matrix {
			matrix[row] = append(matrix[row], dividend[MaxData+row])
		}
	}
	encoder, err := reedsolomon.New(MaxData, ParitySize,
		reedsolomon.WithCustomMatrix(matrix), reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		tb.Fatal(err)
	}
	return encoder
}

// shards returns one shard per position of a word, each a byte per word.
func shards(words int) [][]byte {
	rng := testenv.Rand(3)
	all := make([][]byte, MaxWord)
	for i := range all {
		all[i] = testenv.Noise(rng, words)
	}
	return all
}

func TestParityAgreesWithTheLibrary(t *testing.T) { everyKernel(t, parityAgreesWithTheLibrary) }

func parityAgreesWithTheLibrary(t *testing.T) {
	const words = 20
	all := shards(words)
	if err := libraryEncoder(t).Encode(all); err != nil {
		t.Fatal(err)
	}
	for w := range words {
		var word []byte
		for _, shard := range all {
			word = append(word, shard[w])
		}
		if !bytes.Equal(encode(word[:MaxData]), word) {
			t.Fatalf("word %d differs", w)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode([]byte("some data")), uint8(3), uint8(40))
	f.Add(bytes.Repeat([]byte{7, 9, 1}, 70), uint8(0), uint8(46))
	f.Fuzz(func(t *testing.T, word []byte, first, count uint8) {
		if len(word) <= ParitySize || len(word) > MaxWord {
			return
		}
		var erased []uint8
		for i := range min(int(count), len(word)) {
			erased = append(erased, uint8((int(first)+i)%len(word)))
		}
		if _, ok := Decode(word, erased); ok && !bytes.Equal(word, encode(word[:len(word)-ParitySize])) {
			t.Fatal("Decode succeeded with a word that is not in the code")
		}
	})
}
