package transport

import (
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/file"
	"github.com/dcp/dcp/internal/link/generator"
	"github.com/dcp/dcp/internal/link/serial"
	"github.com/dcp/dcp/internal/link/srt"
	"github.com/dcp/dcp/internal/link/tcp"
	"github.com/dcp/dcp/internal/link/tls"
	"github.com/dcp/dcp/internal/link/udp"
)

// A kindRow says how the addresses of one kind look, and how to open them.
type kindRow struct {
	traits    address.Traits
	openInput func(*endpoint.InputEnv) (endpoint.Source, error)
	// openOutput is nil where CheckOutput refuses the kind.
	openOutput func(*endpoint.OutputEnv) (endpoint.Destination, error)
	// checkCredentials is nil where the kind reads no keys.
	checkCredentials func(address.Address) error
}

// kinds has every kind of endpoint.
var kinds = []kindRow{
	{
		address.Traits{Name: address.UDP, Syntax: address.HostAndPorts, DCPScheme: true, ShortScheme: true, Link: true, Datagrams: true},
		udp.OpenInput, udp.OpenOutput, nil,
	},
	{
		address.Traits{Name: address.TCP, Syntax: address.HostAndPorts, DCPScheme: true, ShortScheme: true, Link: true, ByteStream: true},
		tcp.OpenInput, tcp.OpenOutput, nil,
	},
	{
		address.Traits{Name: address.TLS, Syntax: address.HostAndPorts, DCPScheme: true, ShortScheme: true, Link: true, ByteStream: true},
		tls.OpenInput, tls.OpenOutput, tls.Check,
	},
	{
		address.Traits{Name: address.SRT, Syntax: address.HostAndPorts, DCPScheme: true, ShortScheme: true, Link: true},
		srt.OpenInput, srt.OpenOutput, srt.Check,
	},
	{
		address.Traits{Name: address.Serial, Syntax: address.PathAndNumbers, DCPScheme: true, Link: true, ByteStream: true},
		serial.OpenInput, serial.OpenOutput, nil,
	},
	{
		address.Traits{Name: address.File, Syntax: address.PathAndNumbers, DCPScheme: true, Stored: true, ByteStream: true},
		file.OpenInput, file.OpenOutput, nil,
	},
	{
		address.Traits{Name: address.JSONLines, Syntax: address.PathOnly, ShortScheme: true, Stored: true},
		file.OpenInput, file.OpenOutput, nil,
	},
	{
		address.Traits{Name: address.Generator, Syntax: address.GeneratorName, ShortScheme: true},
		generator.OpenInput, nil, nil,
	},
}

func allTraits() (all []address.Traits) {
	for _, row := range kinds {
		all = append(all, row.traits)
	}
	return all
}

// kind returns the row of an address that is not empty.
func (a Address) kind() kindRow {
	return kinds[slices.IndexFunc(kinds, func(row kindRow) bool { return row.traits.Name == a.parsed().Name })]
}

// CheckCredentials reads the certificates, keys and passphrase files that the address
// names, and reports what is wrong with them.
func (a Address) CheckCredentials() error {
	if a.parsed().Name == "" || a.kind().checkCredentials == nil {
		return nil
	}
	if err := a.kind().checkCredentials(*a.parsed()); err != nil {
		return fmt.Errorf("%w %q: %w", ErrAddress, a.parsed().Place(), err)
	}
	return nil
}
