package address

import (
	"cmp"
	"slices"

	"github.com/dcp/dcp/internal/inside"
)

var none Address

// Of returns all that a transport.Address holds. It is shared, and must not be changed.
func Of(public inside.Holder[*Address]) *Address { return cmp.Or(inside.Of(public), &none) }

// Files returns every file and device that the address names, keys included.
func (a Address) Files() []string {
	files := []string{a.Path(), a.CertFile, a.KeyFile, a.CAFile, a.PeerFile, a.PassphraseFile}
	if a.Kind() == Serial {
		files = append(files, a.Target)
	}
	return slices.DeleteFunc(files, func(path string) bool { return path == "" })
}
