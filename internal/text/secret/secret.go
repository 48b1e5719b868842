// Package secret decides how much of what a user has typed may be printed. Text that
// has not been parsed can be a passphrase, a token or a key in the wrong place.
package secret

import (
	"regexp"
	"strconv"
)

// Hidden stands for a secret. It is too short to be a passphrase, so an address that
// was printed cannot be used by mistake.
const Hidden = "***"

// shortest is the length of the shortest secret that dcp takes: a passphrase of SRT.
const shortest = 10

// Harmless reports whether a whole value is too short to be a secret.
func Harmless(typed string) bool { return len(typed) < shortest }

// Quote returns a value in quotes if it is harmless, and else Hidden.
func Quote(typed string) string {
	if Harmless(typed) {
		return strconv.Quote(typed)
	}
	return Hidden
}

// Refusal returns the error of a parser for typed, such that it can be printed.
func Refusal(typed string, err error) error {
	if Harmless(typed) {
		return err
	}
	return Unquoted(err)
}

// quotation matches what %q writes, and what sets a suggestion apart from the rest.
var quotation = regexp.MustCompile(`(did you mean )?"(?:\\.|[^"\\])*"`)

// Unquoted returns an error without the input that it quotes.
func Unquoted(err error) error {
	if err == nil {
		return nil
	}
	return unquoted{err}
}

type unquoted struct{ err error }

func (u unquoted) Unwrap() error { return u.err }

func (u unquoted) Error() string {
	return quotation.ReplaceAllStringFunc(u.err.Error(), func(match string) string {
		if match[0] != '"' {
			return match
		}
		return "the value"
	})
}
