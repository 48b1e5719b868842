// Package secret keeps passphrases out of what is printed.
package secret

import (
	"regexp"
	"strings"
)

// Hidden stands for a secret. It is too short to be a passphrase, so an address that
// was printed cannot be used by mistake.
const Hidden = "***"

// Names that are like "passphrase" count too, so that a misspelt one is hidden. A
// value ends where the next parameter begins, or with the quotation or the line.
var passphrase = regexp.MustCompile(`(?i)(\b(?:pas\w*|\w*phrase|\w*frase)\s*=\s*)(?:\\.|[^&"\n])+`)

// Mask hides the passphrases of any addresses in a text.
func Mask(text string) string { return passphrase.ReplaceAllString(text, "${1}"+Hidden) }

// Restore puts back a passphrase that Mask has hidden. It takes it only from an earlier
// address with the same host and port, so that it cannot be sent elsewhere.
func Restore(address string, earlier []string) (whole string, known bool) {
	at := passphrase.FindStringSubmatchIndex(address)
	if at == nil || address[at[3]:at[1]] != Hidden {
		return address, true
	}
	place, _, _ := strings.Cut(address, "?")
	for _, old := range earlier {
		if Mask(old) == address {
			return old, true
		}
	}
	for _, old := range earlier {
		if was := passphrase.FindStringSubmatchIndex(old); was != nil && strings.HasPrefix(old, place+"?") {
			return address[:at[3]] + old[was[3]:was[1]] + address[at[1]:], true
		}
	}
	return "", false
}
