package address

import (
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/text/secret"
)

// Place returns the address without its parameters. It is for errors, where a parameter
// may be what is wrong, such as a passphrase in the place of its file.
func (a Address) Place() string {
	a.query = nil
	return a.spell()
}

// withoutFreeText returns the address with only those values that its parser can vouch for.
func (a Address) withoutFreeText() string {
	a.query = slices.DeleteFunc(slices.Clone(a.query), func(p parameter) bool {
		r, _ := a.ruleFor(p.name)
		return r.keepsCase
	})
	return a.spell()
}

// Hide returns the text that a was parsed from, with only those values that have been
// read and are no secret.
func (a Address) Hide(typed string) string {
	place, query := a.cutQuery(typed)
	if query == "" {
		return typed
	}
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		name, _ := cutPair(pair)
		if r, known := a.ruleFor(name); known && (r.secret || !r.where.applies(a)) {
			pairs[i] = name + "=" + secret.Hidden
		}
	}
	return place + "?" + strings.Join(pairs, "&")
}

// Reveal puts the secrets of a, which was parsed from typed, into a changed text that has
// them hidden. It does so only for the same host and port, so that they cannot be sent elsewhere.
func (a Address) Reveal(typed, changed string) string {
	place, query, found := strings.Cut(changed, "?")
	if typedPlace, _, _ := strings.Cut(typed, "?"); !found || place != typedPlace {
		return changed
	}
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		name, value := cutPair(pair)
		at := slices.IndexFunc(a.query, func(p parameter) bool { return p.name == name })
		if at >= 0 && value == secret.Hidden {
			pairs[i] = name + "=" + a.query[at].value
		}
	}
	return place + "?" + strings.Join(pairs, "&")
}
