// Package testenv gives tests what lies outside the repository, and seeded
// random data. It imports nothing of the product, so that any test can use it.
package testenv

import (
	"encoding/hex"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Missing skips a test whose requirement is absent. Under CI=true it fails the
// test instead, so that a green run has left nothing out.
func Missing(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatal(reason)
	}
	tb.Skip(reason)
}

// Long reports whether soaks and floods run at full length, as DCP_LONG_TESTS=true
// asks. Otherwise a quick sample of each runs.
func Long() bool { return os.Getenv("DCP_LONG_TESTS") == "true" }

// Size returns full if the tests are [Long], and otherwise sample.
func Size[T any](sample, full T) T {
	if Long() {
		return full
	}
	return sample
}

// Program returns the path of an installed program.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, name+" is not installed")
	}
	return path
}

// Must returns v, and panics, which fails the test, if err is not nil.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Check fails the test if err is not nil.
func Check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Hex decodes hexadecimal digits, ignoring white space.
func Hex(digits string) []byte {
	return Must(hex.DecodeString(strings.Join(strings.Fields(digits), "")))
}

// Rand returns a generator that gives the same numbers on every run.
func Rand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// Noise returns n random bytes.
func Noise(rng *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
	return b
}
