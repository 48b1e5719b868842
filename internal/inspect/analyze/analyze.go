// Package analyze judges a DCP stream: what it carries, how well it is protected,
// what the link did to it, and where it breaks the standards.
//
// It looks from two sides. The units of each input tell of that link and of the
// PFT layer, and the delivered packets tell of the stream. It does no I/O and
// reads no clock, and its memory does not grow with the length of the run.
//
// A breach that damage or a restart could also cause (pft_header, parity, mixed_headers) must
// occur at least twice, and more often than the input shows other damage. One of habit
// (seq_constant, crc_field, af_revision, pseq_step) must be in most packets.
//
// Fragments cut off by the start or the end of the run are not loss, and one may come 1,024
// packets late. A long jump of SEQ is loss if the frame counter ran on through it, or if the
// silence was as long as those packets take, within 5%. Parity is checked in packets whose
// fragments all came on one input. Bursts are counted in the order of Pseq and Findex, so an
// outage among interleaved packets shows as a short burst in each.
//
// Events of a kind within 5 s and 25 packets of each other are one incident. Past 64 incidents
// of a kind on one input that distance doubles, so that the timeline covers the whole run.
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
	// Excerpt means that the inputs were read beyond what is judged, so Faults may be too.
	Excerpt bool
	// Skipped counts the bytes of each input that belonged to no unit. It is nil unless all are files or pipes.
	Skipped []uint64
	// Silence is the longest time for which a live feed was dead, or zero.
	Silence time.Duration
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
