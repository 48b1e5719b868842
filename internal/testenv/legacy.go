package testenv

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A LineVector is one entry of legacy.json, whose head explains the fields.
type LineVector struct {
	Codec, Name, Op string
	Params          struct {
		Poly, Address, Start, Parity string
		AnyBitLength                 bool   `json:"any_bit_length"`
		SendMap                      string `json:"send_map"`
		ReceiveMap                   string `json:"receive_map"`
		FixedLength                  int    `json:"fixed_length"`
		Control, Header, Sets        int
		DNP3                         bool
	}
	Input, Expected json.RawMessage
}

// LineVectors runs a subtest for each vector whose codec has the prefix.
func LineVectors(t *testing.T, prefix string, test func(*testing.T, LineVector)) {
	file := FromJSON[struct{ Vectors []LineVector }](ReadVector(t, "legacy.json"))
	vectors := slices.DeleteFunc(file.Vectors, func(v LineVector) bool { return !strings.HasPrefix(v.Codec, prefix) })
	if len(vectors) == 0 {
		t.Fatalf("there are no vectors for %s", prefix)
	}
	for _, v := range vectors {
		t.Run(v.Codec+"/"+v.Name, func(t *testing.T) { test(t, v) })
	}
}

// FromJSON decodes text, and panics if it cannot.
func FromJSON[T any](text []byte) (value T) {
	err := json.Unmarshal(text, &value)
	return Must(value, err)
}

// Refusal returns the verdict with which an encoder is to refuse, or "".
func (v LineVector) Refusal() string {
	if v.Expected[0] != '{' {
		return ""
	}
	return FromJSON[Decoded](v.Expected).Error
}

// A Line is hexadecimal octets, or "bits:" and single bits.
type Line string

// IsBits tells the two forms apart.
func (l Line) IsBits() bool { return strings.HasPrefix(string(l), "bits:") }

// Unpack returns the content, least significant bit first, and its length in bits.
func (l Line) Unpack() (packed []byte, n int) {
	if !l.IsBits() {
		return Hex(string(l)), 4 * len(l)
	}
	digits := l[len("bits:"):]
	packed = make([]byte, (len(digits)+7)/8)
	for i, digit := range digits {
		packed[i/8] |= byte(digit-'0') << (i % 8)
	}
	return packed, len(digits)
}

// Octets returns the content alone.
func (l Line) Octets() []byte {
	packed, _ := l.Unpack()
	return packed
}

// Equal reports whether the content is the first n bits of packed.
func (l Line) Equal(packed []byte, n int) bool {
	own, size := l.Unpack()
	for i := range min(n, size) {
		if (own[i/8]^packed[i/8])>>(i%8)&1 != 0 {
			return false
		}
	}
	return n == size
}

// Decoded is what a decoder is to make of a line.
type Decoded struct {
	Frames, Singles []Line
	Error           string // the first verdict
	Idle            *bool
}

// VerdictName returns the name of the verdict of type V in err, or "".
func VerdictName[V interface {
	~string
	error
}](err error) string {
	verdict, _ := errors.AsType[V](err)
	return string(verdict)
}

// InPieces passes b to write in pieces of random sizes up to most.
func InPieces(rng *rand.Rand, b []byte, most int, write func([]byte) (int, error)) {
	for len(b) > 0 {
		b = b[Must(write(b[:min(len(b), 1+rng.IntN(most))])):]
	}
}

// AnyErrorPattern inverts each choice of weight bits among the first n of line in
// turn, until passes returns true. It leaves line as it was.
func AnyErrorPattern(line []byte, n, weight int, passes func() bool) (found bool) {
	if weight == 0 {
		return passes()
	}
	for bit := weight - 1; bit < n && !found; bit++ {
		line[bit/8] ^= 1 << (bit % 8)
		found = AnyErrorPattern(line, bit, weight-1, passes)
		line[bit/8] ^= 1 << (bit % 8)
	}
	return found
}

// ExpectDistance fails the test unless the fewest inverted bits with which passes
// returns true are distance.
func ExpectDistance(tb testing.TB, line []byte, n, distance int, passes func() bool) {
	tb.Helper()
	for weight := 1; weight <= distance; weight++ {
		if found := AnyErrorPattern(line, n, weight, passes); found != (weight == distance) {
			tb.Errorf("%d wrong bits in % X pass: %t, but the distance is %d", weight, line, found, distance)
		}
	}
}

// BitRate runs a benchmark in which work handles so many octets of user data.
func BitRate(b *testing.B, name string, octets int, work func()) {
	b.Run(name, func(b *testing.B) {
		for b.Loop() {
			work()
		}
		b.ReportMetric(8*float64(octets)*float64(b.N)/b.Elapsed().Seconds()/1e6, "Mbit/s")
	})
}
