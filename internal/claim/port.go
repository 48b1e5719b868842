// Package claim answers who holds a port or a file: whether two endpoints can be
// open at once, and which one must close before another can open.
package claim

import (
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// A Side says whether an address is read or written.
type Side int

// The sides of a job.
const (
	Input Side = iota
	Output
)

// A Port is an endpoint's hold on a port that nothing else can listen on.
type Port struct {
	Address transport.Address
	// Number is 0 for an endpoint that keeps no port to itself.
	Number uint16
}

// PortOf returns the hold of an address.
func PortOf(a transport.Address, side Side) Port {
	return Port{a, address.Of(a).ListenPort(side == Input)}
}

// Ports returns the holds of those addresses that have one.
func Ports(addresses []transport.Address, side Side) (ports []Port) {
	for _, address := range addresses {
		if port := PortOf(address, side); port.Number != 0 {
			ports = append(ports, port)
		}
	}
	return ports
}

// Collides reports whether the two are certain not to open together. It resolves no
// name, so it misses two spellings of one host.
func (p Port) Collides(other Port) bool {
	covers := func(wide, narrow string) bool {
		return wide == "" || strings.EqualFold(wide, narrow) || wide == "0.0.0.0" && !strings.Contains(narrow, ":")
	}
	a, b := address.Of(p.Address).Host(), address.Of(other.Address).Host()
	return p.Number == other.Number && protocolOf(p.Address.Kind()) == protocolOf(other.Address.Kind()) && (covers(a, b) || covers(b, a))
}

// A Place is the file, or the protocol and port, that an endpoint may occupy. It
// leaves the host out, so it is for an endpoint that is to close anyway: one with
// the Place of a new address may be what keeps that from opening.
type Place struct {
	path string
	kind transport.Kind
	port string
}

// PlaceOf returns the place that an address names.
func PlaceOf(a transport.Address) Place {
	if address.Of(a).Path() != "" {
		return Place{path: filepath.Clean(address.Of(a).Path())}
	}
	endpoint, _, _ := strings.Cut(a.String(), "?")
	return Place{kind: protocolOf(a.Kind()), port: endpoint[strings.LastIndex(endpoint, ":")+1:]}
}

// Bound returns the place of a socket, whose port the system may have chosen.
func Bound(kind transport.Kind, local netip.AddrPort) Place {
	return Place{kind: protocolOf(kind), port: strconv.Itoa(int(local.Port()))}
}

// protocolOf returns the kind whose ports an endpoint takes.
func protocolOf(kind transport.Kind) transport.Kind {
	switch kind {
	case transport.TLS:
		return transport.TCP
	case transport.SRT:
		return transport.UDP
	default:
		return kind
	}
}
