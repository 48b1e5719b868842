package spelling_test

import (
	"testing"

	"github.com/dcp/dcp/internal/text/spelling"
)

func TestSuggest(t *testing.T) {
	names := []string{"fcs", "fec", "maxpaklen"}
	for word, want := range map[string]string{
		"fce":        ` (did you mean "fec"?)`,
		"efc":        ` (did you mean "fec"?)`,
		"fsc":        ` (did you mean "fcs"?)`,
		"maxpacklen": ` (did you mean "maxpaklen"?)`,
		"colour":     " (known: fcs, fec, maxpaklen)",
		"":           " (known: fcs, fec, maxpaklen)",
	} {
		if got := spelling.Suggest(word, names); got != want {
			t.Errorf("%q: %s", word, got)
		}
	}
}
