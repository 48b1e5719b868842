// Package spelling finds the name that a misspelt word was meant to be.
package spelling

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xrash/smetrics"
)

// Suggest returns the end of a sentence about a word that is not among names.
func Suggest(word string, names []string) string {
	distance := func(name string) int { return smetrics.WagnerFischer(word, name, 1, 1, 1) }
	best := slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	if distance(best) <= 2 {
		return fmt.Sprintf(" (did you mean %q?)", best)
	}
	return " (known: " + strings.Join(names, ", ") + ")"
}
