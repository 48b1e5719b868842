// Package transport parses DCP addresses (ETSI TS 102 821 annex C) and opens the
// endpoints that they name: UDP, TCP, files, captures and generators.
//
// An [Input] yields units, which are AF packets or PFT fragments, and an
// [Output] takes them. Most programs want package dcp, which joins both to the
// rest of the protocol.
package transport

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/file"

	"github.com/dcp/dcp/pkg/mdi"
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
	// shared is nil in the zero Address. It is a pointer because the settings are large.
	shared *address.Address
}

var noAddress address.Address

func (a Address) parsed() *address.Address { return cmp.Or(a.shared, &noAddress) }

// ParseAddress reads an address, in any letter case. It touches neither the
// network nor the disk. An unknown parameter is an error, and so is a guard such as
// allow= that this kind of address cannot keep. No error quotes a secret.
func ParseAddress(text string) (Address, error) {
	parsed, err := address.Parse(text, allTraits())
	return Address{shared: &parsed}, err
}

// String returns the address in its standard spelling, which parses back to the
// same address unless it has a passphrase. That is hidden.
func (a Address) String() string { return a.parsed().String() }

// Hide returns the text that the address was parsed from, with its secrets hidden.
func (a Address) Hide(typed string) string { return a.parsed().Hide(typed) }

// Reveal puts the secrets back into a changed copy of what [Address.Hide] made of typed,
// if that still has the same host and port.
func (a Address) Reveal(typed, changed string) string { return a.parsed().Reveal(typed, changed) }

// Equal reports whether both have the same standard spelling, secrets included.
func (a Address) Equal(other Address) bool { return a.parsed().Equal(*other.parsed()) }

// Connects reports whether the link is made of connections, as with TCP, TLS and SRT.
func (a Address) Connects() bool { return a.parsed().Connects() }

// StripsSignature reports whether an output sends packets as they were before signing.
func (a Address) StripsSignature() bool { return a.parsed().StripsSignature() }

// Kind returns the type of endpoint.
func (a Address) Kind() Kind { return a.parsed().Name }

// Signal returns what gen:mdi sends, but for its place in time. It reports false for any other address.
func (a Address) Signal() (mdi.Signal, bool) {
	return a.parsed().Signal(), a.Kind() == Generator && a.parsed().Target == address.GenMDI
}

// IsLink reports whether the endpoint is a network or a serial line.
func (a Address) IsLink() bool { return a.parsed().IsLink() }

// Path returns the path of a file, or "-" for standard input or output. It is
// empty for an address that is not a file.
func (a Address) Path() string { return a.parsed().Path() }

// Files returns every file and device that the address names, keys included.
func (a Address) Files() []string {
	p := a.parsed()
	files := []string{p.Path(), p.CertFile, p.KeyFile, p.CAFile, p.PeerFile, p.PassphraseFile}
	if a.Kind() == Serial {
		files = append(files, p.Target)
	}
	return slices.DeleteFunc(files, func(path string) bool { return path == "" })
}

// Host returns the host of a network address, without brackets. It is empty for
// other addresses, and for one that listens everywhere.
func (a Address) Host() string { return a.parsed().Host() }

// Warnings describes the parameters that are idle on this kind of address.
func (a Address) Warnings() []string { return a.parsed().Warnings() }

// Advice describes a value that is valid, but may be meant otherwise. It is empty without one.
func (a Address) Advice() string { return a.parsed().LatencyHint }

// Framed reports whether the address names a line code.
func (a Address) Framed() bool { return a.parsed().Framed() }

// Checksummed reports whether the link drops what it damages, as UDP and TCP do. A
// line code on TCP stands for a serial line behind a terminal server, which does not.
func (a Address) Checksummed() bool { return a.parsed().Checksummed() }

// ListenPort returns the port that an input, or else an output, keeps to itself on
// the address's host. It is 0 for one that does not listen, and for one that can
// share its port: in a multicast group, or on one interface.
func (a Address) ListenPort(input bool) uint16 { return a.parsed().ListenPort(input) }

// TapInputs returns an address for each input that a tap has recorded. Given to a
// receiver together, they are the paths that they were. For anything other than a
// tap of several inputs it returns just a. It reads the start of the files.
func (a Address) TapInputs() []Address {
	var all []Address
	for _, parsed := range file.TapInputs(*a.parsed()) {
		all = append(all, Address{shared: &parsed})
	}
	return all
}

// Rotates reports whether an output writes one file after another.
func (a Address) Rotates() bool { return a.parsed().Rotates() }

// Live reports whether the endpoint has a pace of its own: a network, a serial
// port, a pipe or a device, but not a regular file or a generator. It looks at
// the file system, and for "-" at standard input if input is true and at
// standard output otherwise.
func (a Address) Live(input bool) bool { return a.parsed().Live(input) }

// Spread returns the time over which an output sends the fragments of a packet,
// if packets come once a period. It is zero without the spread parameter.
func (a Address) Spread(period time.Duration) time.Duration { return a.parsed().Spread(period) }

// BySubscription reports whether that end of a link is a UDP input with
// end=client, or a UDP output with end=server.
func (a Address) BySubscription(input bool) bool { return a.parsed().BySubscription(input) }

// CheckInput reports why the address cannot be an input. It opens nothing.
func (a Address) CheckInput() error { return a.parsed().CheckInput() }

// CheckOutput reports why the address cannot be an output. It opens nothing.
func (a Address) CheckOutput() error { return a.parsed().CheckOutput() }

// CheckSenders refuses a listening TLS input that does not say who may send. It is for
// a receiver that checks no signatures.
func (a Address) CheckSenders() error { return a.parsed().CheckSenders() }

// CheckOverwrite reports a file that an output would write to or delete, but that dcp
// cannot have written.
func (a Address) CheckOverwrite() error { return file.CheckOverwrite(*a.parsed()) }

// Fragmenting returns how an output cuts packets, or false if it sends bare AF.
func (a Address) Fragmenting() (pft.Config, bool) { return a.parsed().Fragmenting() }

// Filter returns the PFT addresses that an input accepts.
func (a Address) Filter() pft.Filter { return a.parsed().Filter() }

// CRC returns the value of the crc parameter, and whether it was given.
func (a Address) CRC() (on, given bool) { return a.parsed().CRC() }

// OneSender reports whether the senders parameter asks for one sender at a time, and
// whether it was given.
func (a Address) OneSender() (one, given bool) { return a.parsed().OneSender() }

// CountsPseq reports whether an output numbers its packets without gaps (pseq=count).
func (a Address) CountsPseq() bool { return a.parsed().CountsPseq() }
