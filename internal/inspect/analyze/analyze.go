// Package analyze judges a DCP stream: what it carries, how well it is protected,
// what the link did to it, and where it breaks the standards.
//
// It looks from two sides. The units of each input tell of that link and of the
// PFT layer, and the delivered packets tell of the stream. It does no I/O and
// reads no clock, and its memory does not grow with the length of the run.
package analyze

import (
	"net/netip"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// An Input describes one input to the Analyzer.
type Input struct {
	Address string
	// Filter keeps out the fragments of other streams.
	Filter pft.Filter
}

// A Unit is a datagram, or a packet or fragment from a stream or a file.
type Unit struct {
	Bytes []byte
	// Time and Peer are zero if they are not known.
	Time time.Time
	Peer netip.AddrPort
}

// A Packet is an AF packet that the receiver has delivered.
type Packet struct {
	af.Packet
	Time    time.Time
	Address pft.Address
	// LostBefore is how many packets the receiver gave up just before it.
	LostBefore int
}

// Totals are what only the receiver knows.
type Totals struct {
	Repaired, Duplicate, Late, Foreign uint64
	// Faults counts each input's bad bytes by cause, as package fault names them.
	Faults []map[string]uint64
}

// An Analyzer gathers a verdict. Unit and Packet share nothing, so one goroutine
// may call each at the same time. Neither keeps the bytes that it is given.
type Analyzer struct {
	links     []*link
	linkSide  linkSide
	delivered delivered
}

// New returns an Analyzer. limit, unless zero, is how many packets of each input
// count, which keeps out what is read ahead of the last packet that is wanted.
func New(inputs []Input, limit int64) *Analyzer {
	a := &Analyzer{linkSide: linkSide{limit: limit}}
	for number, in := range inputs {
		a.links = append(a.links, &link{Input: in, linkSide: &a.linkSide, number: number + 1, geometries: map[geometry]int64{}})
	}
	return a
}

// Unit takes what an input has brought, in the order of arrival.
func (a *Analyzer) Unit(input int, u Unit) { a.links[input].take(u) }

// Packet takes the next delivered packet.
func (a *Analyzer) Packet(p Packet) { a.delivered.take(p) }

// A place is where in the run something happened.
type place struct {
	// packet counts from 0, lost packets included.
	packet int64
	time   time.Time
}
