// Package transport parses DCP addresses (ETSI TS 102 821 annex C) and opens the
// endpoints that they name: UDP, TCP, files, captures and generators.
//
// An [Input] yields units, which are AF packets or PFT fragments, and an
// [Output] takes them. Most programs want package dcp, which joins both to the
// rest of the protocol.
package transport

import (
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/file"

	"github.com/dcp/dcp/pkg/pft"
)

// Errors about an address wrap one of these.
var (
	ErrAddress     = address.ErrAddress
	ErrUnsupported = address.ErrUnsupported
)

// A Kind is a type of endpoint.
type Kind = address.Kind

// The kinds of endpoint.
const (
	UDP       = address.UDP
	TCP       = address.TCP
	TLS       = address.TLS
	SRT       = address.SRT
	Serial    = address.Serial
	File      = address.File
	JSONLines = address.JSONLines
	Generator = address.Generator
)

// An Address names an endpoint and its settings. docs/addresses.md lists the
// forms. It comes from [ParseAddress] and does not change.
type Address struct {
	_ [0]func() // so that == does not compile; see Equal
	settings
}

// settings is nil in the zero Address. It is a pointer because they are large.
type settings = inside.Part[*address.Address]

func (a Address) parsed() *address.Address { return address.Of(a) }

// ParseAddress reads an address, in any letter case. It touches neither the
// network nor the disk. An unknown parameter is an error, and so is a guard such as
// allow= that this kind of address cannot keep. No error quotes a secret.
func ParseAddress(text string) (Address, error) {
	parsed, err := address.Parse(text, allTraits())
	return wrap(&parsed), err
}

func wrap(parsed *address.Address) (a Address) {
	*inside.Edit(&a.settings) = parsed
	return a
}

// String returns the address in its standard spelling, which parses back to the
// same address unless it has a passphrase. That is hidden.
func (a Address) String() string { return a.parsed().String() }

// Equal reports whether both have the same standard spelling, secrets included.
func (a Address) Equal(other Address) bool { return a.parsed().Equal(*other.parsed()) }

// Kind returns the type of endpoint.
func (a Address) Kind() Kind { return a.parsed().Name }

// Warnings describes the parameters that are idle on this kind of address.
func (a Address) Warnings() []string { return a.parsed().Warnings() }

// CheckInput reports why the address cannot be an input. It opens nothing.
func (a Address) CheckInput() error { return a.parsed().CheckInput() }

// CheckOutput reports why the address cannot be an output. It opens nothing.
func (a Address) CheckOutput() error { return a.parsed().CheckOutput() }

// Fragmenting returns how an output cuts packets, or false if it sends bare AF.
func (a Address) Fragmenting() (pft.Config, bool) { return a.parsed().Fragmenting() }

// TapInputs returns an address for each input that a tap has recorded. Given to a
// receiver together, they are the paths that they were. For anything other than a
// tap of several inputs it returns just a. It reads the start of the files.
func (a Address) TapInputs() []Address {
	var all []Address
	for _, parsed := range file.TapInputs(*a.parsed()) {
		all = append(all, wrap(&parsed))
	}
	return all
}
