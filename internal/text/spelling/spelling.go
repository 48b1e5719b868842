// Package spelling finds the name that a misspelt word was meant to be.
package spelling

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/xrash/smetrics"

	"github.com/dcp/dcp/internal/text/secret"
)

// Nearest returns the name that a word most likely is a slip for.
func Nearest(word string, names []string) (name string, near bool) {
	const nearEnough = 2
	distance := func(name string) int {
		if apart := max(len(word)-len(name), len(name)-len(word)); apart > nearEnough {
			return apart
		}
		// The likeliest slip of all: "fce" is "fec", though "fcs" is one edit away.
		if swapsNeighbours(word, name) {
			return 0
		}
		return smetrics.WagnerFischer(word, name, 1, 1, 1)
	}
	best := slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	return best, distance(best) <= nearEnough
}

// Suggest returns the end of a sentence about a word that is not among names.
func Suggest(word string, names []string) string {
	if best, near := Nearest(word, names); near {
		return fmt.Sprintf(" (did you mean %q?)", best)
	}
	return " (known: " + strings.Join(names, ", ") + ")"
}

// Quote returns a word that is not among names, unless it could be a secret.
func Quote(word string, names []string) string {
	if _, near := Nearest(word, names); near {
		return strconv.Quote(word)
	}
	return secret.Quote(word)
}

func swapsNeighbours(word, name string) bool {
	for i := 1; i < len(word); i++ {
		if word[:i-1]+word[i:i+1]+word[i-1:i]+word[i+1:] == name {
			return true
		}
	}
	return false
}
