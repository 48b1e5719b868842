// Package secret keeps passphrases out of what is printed.
package secret

import "regexp"

// Hidden stands for a secret. It is too short to be a passphrase, so an address that
// was printed cannot be used by mistake.
const Hidden = "***"

// Names that are like "passphrase" count too, so that a misspelt one is hidden. A
// value ends where the next parameter begins, or with the quotation or the line.
var passphrase = regexp.MustCompile(`(?i)(\b(?:pas\w*|\w*phrase|\w*frase)\s*=\s*)(?:\\.|[^&"\n])+`)

// Mask hides the passphrases of any addresses in a text.
func Mask(text string) string { return passphrase.ReplaceAllString(text, "${1}"+Hidden) }
