package testenv

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Vector returns the path of a capture from another implementation, given as
// "odr/small.af". The captures are in shared/vectors, beside the repository.
func Vector(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(), "..", "shared", "vectors", name)
	if _, err := os.Stat(path); err != nil {
		Missing(tb, "the test vector ../shared/vectors/"+name+" is absent")
	}
	return path
}

// ReadVector returns the content of a Vector.
func ReadVector(tb testing.TB, name string) []byte {
	tb.Helper()
	return Must(os.ReadFile(Vector(tb, name)))
}

// Manifest maps the name of every Vector to that of the AF packets it holds.
func Manifest(tb testing.TB) map[string]string {
	tb.Helper()
	expected := map[string]string{}
	for _, set := range []string{"odr/", "dream/"} {
		rows := strings.Split(strings.TrimSpace(string(ReadVector(tb, set+"MANIFEST.tsv"))), "\n")
		column := slices.Index(strings.Split(rows[0], "\t"), "expected_af_file")
		for _, row := range rows[1:] {
			fields := strings.Split(row, "\t")
			expected[set+fields[0]] = set + fields[column]
		}
	}
	return expected
}

// Root returns the top of the checkout, also from the module in test/browser.
func Root() string {
	dir := Must(os.Getwd())
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "cmd", "dcp-recv")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}
