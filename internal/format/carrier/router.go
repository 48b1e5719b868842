// Package carrier finds DCP in whatever carries it, by content and to any sensible
// depth, and keeps to one flow. A datagram's carriers are tried in [Router.datagram],
// and those of a byte stream are the table streamKinds.
package carrier

import (
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/eti"
	"github.com/dcp/dcp/internal/format/inet"
	"github.com/dcp/dcp/internal/format/mpegts"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A Config sets up a Router.
type Config struct {
	MaxPacket int
	// Live means that waiting for more bytes would hold up packets.
	Live     bool
	MNSC     eti.Order
	Selector Selector
	// Choice is made for the first flow that the Selector leaves. If it is nil, no
	// flow is chosen.
	Choice *Choice
	// OnOther gets the units of every flow but the chosen one, as views.
	OnOther func(flow *Flow, unit []byte)
	// OnFault is told of damage on the way to the chosen flow.
	OnFault func(cause fault.Cause, where *Flow)
	// OnSkip is told of damage to the input's own stream, if that has no carrier.
	OnSkip func(cause fault.Cause, offset int64)
}

// A Unit is a datagram of the chosen flow, or an AF packet or PFT fragment of it.
type Unit struct {
	Bytes []byte
	Time  time.Time
	// Peer is the innermost sender.
	Peer netip.AddrPort
}

// A Router takes one input's datagrams, frames or bytes.
type Router struct {
	config  Config
	ip      inet.Decoder
	table   table
	now     time.Time
	units   []Unit
	copies  []byte
	content Content
	scratch Flow
	ways    [maxHops + 1]*Flow // see within
}

// NewRouter returns a Router that has seen nothing.
func NewRouter(config Config) *Router {
	if config.Choice == nil {
		config.Choice = &Choice{}
		config.Choice.Make(Flow{depth: 1}) // no flow has such a hop
	}
	return &Router{config: config, table: table{choice: config.Choice, entries: map[tableKey]*entry{}}}
}

// Take returns the units since the last Take, which last until the Router is next used.
func (r *Router) Take() []Unit {
	units := r.units
	r.units, r.copies = r.units[:0], r.copies[:0]
	return units
}

// Content returns what has been seen so far.
func (r *Router) Content() Content { return r.content }

// Datagram takes a datagram of the input itself. If it is no carrier, it is a unit
// even if it is not DCP, so that the receiver can say what is wrong with it.
func (r *Router) Datagram(b []byte, from netip.AddrPort, at time.Time) {
	r.enter(len(b), at)
	r.datagram(&Flow{}, from, b)
}

// Frame takes a frame of a capture.
func (r *Router) Frame(link layers.LinkType, frame []byte, at time.Time) {
	r.enter(len(frame), at)
	r.frame(link, frame)
}

func (r *Router) frame(link layers.LinkType, frame []byte) {
	const linkTransportStream = 243
	r.content.Frames++
	if link == linkTransportStream {
		if !r.transportDatagram(&Flow{}, netip.AddrPort{}, frame) {
			r.report(&Flow{}, fault.TSSync)
		}
		return
	}
	p, ok := r.ip.Frame(link, frame)
	if p.Cut {
		r.content.CutAt = max(r.content.CutAt, len(frame))
	}
	switch {
	case ok:
		r.packet(&Flow{}, p, fault.SnapLength)
	case !inet.KnowsLink(link):
		r.content.UnknownLink, r.content.HasUnknownLink = link, true
		r.report(&Flow{}, fault.LinkType)
	}
}

// End passes on what the carriers still hold.
func (r *Router) End() { r.table.end() }

func (r *Router) enter(size int, at time.Time) {
	r.table.review(size)
	r.now = at
}

// LooksLikeDCP reports whether a datagram begins with a valid header, and is content.
func LooksLikeDCP(b []byte) bool {
	const largestDatagram = 65507
	size := SizeOfUnit(b)
	return size != 0 && size <= largestDatagram && !control.Is(b)
}

// SizeOfUnit returns the size that a valid header at the start of b claims, or 0.
func SizeOfUnit(b []byte) int64 {
	if !HasSync(b) {
		return 0
	}
	if _, size, err := pft.ParseHeader(b); err == nil {
		return int64(size)
	}
	_, size, _ := af.ParseHeader(b)
	return size
}

// HasSync reports whether b begins with the sync word of AF or PFT.
func HasSync(b []byte) bool {
	return len(b) >= 2 && (string(b[:2]) == af.Sync || string(b[:2]) == pft.Sync)
}

// within returns the Flow to enter from outer. Each depth has one that serves again, since
// clearing a Flow for each datagram is slow.
func (r *Router) within(outer *Flow) *Flow {
	if r.ways[outer.depth] == nil {
		r.ways[outer.depth] = new(Flow)
	}
	return r.ways[outer.depth]
}

// typed takes what an MPE section or a GSE packet holds.
func (r *Router) typed(at *Flow, etherType uint16, b []byte) {
	if p, ok := r.ip.Typed(etherType, b); ok {
		r.packet(at, p, fault.Truncated)
	}
}

// packet may decode further packets, so it gives away only copies of p.
func (r *Router) packet(outer *Flow, p *inet.Packet, ifCut fault.Cause) {
	h := hop{kind: overUDP, dest: p.Dest}
	if p.TCP {
		h.kind, h.source = overTCP, p.Source
	}
	r.content.note(p)
	flow := r.within(outer)
	switch {
	case !flow.enter(outer, h):
	case p.Cut:
		// Enough may be left to tell the flow.
		if !p.TCP && LooksLikeDCP(p.Payload) {
			r.admit(flow, p.Payload)
		}
		r.report(flow, ifCut)
	case p.TCP:
		r.segment(flow, *p)
	default:
		r.datagram(flow, p.Source, p.Payload)
	}
}

func (r *Router) datagram(flow *Flow, from netip.AddrPort, b []byte) {
	baseband, _ := r.table.find(flow, from, forBaseband).(*basebandCarrier)
	if (baseband == nil || !baseband.Awaits()) && LooksLikeDCP(b) {
		r.unit(flow, from, b)
		return
	}
	switch {
	case r.transportDatagram(flow, from, b):
	case baseband == nil && flow.depth == 0 && r.mirrored(b):
	// By chance a control message can pass for a baseband header, and would take its flow along.
	case (baseband != nil || !control.Is(b)) && r.basebandDatagram(flow, from, baseband, b):
	case r.table.find(flow, from, forTransport) != nil:
		r.report(flow, fault.TSSync)
	case flow.depth == 0 || r.isChosen(flow) && !control.Is(b):
		r.keep(from, b)
	}
}

// transportDatagram reports whether b is packets of a transport stream.
func (r *Router) transportDatagram(flow *Flow, from netip.AddrPort, b []byte) bool {
	packets, stride := mpegts.InDatagram(b)
	if stride == 0 {
		return false
	}
	ts := obtain(&r.table, flow, from, forTransport, r.newTransport)
	for at := 0; at < len(packets); at += stride {
		ts.Packet(packets[at : at+mpegts.PacketSize])
	}
	return true
}

// mirrored reports whether b is a frame that a router has mirrored to the input. Within a
// capture, package inet opens those as it does other tunnels.
func (r *Router) mirrored(b []byte) bool {
	frame, ok := inet.InTZSP(b)
	if ok {
		r.frame(layers.LinkTypeEthernet, frame)
	}
	return ok
}

func (r *Router) isChosen(flow *Flow) bool {
	chosen := r.config.Choice.Flow()
	return chosen != nil && chosen.depth == flow.depth && flow.leadsTo(chosen)
}

// admit reports whether a unit belongs to the chosen flow, which it may be the first of.
func (r *Router) admit(flow *Flow, unit []byte) bool {
	if r.config.Choice.Flow() == nil && r.config.Selector.Selects(flow) {
		r.config.Choice.Make(*flow)
	}
	if r.isChosen(flow) {
		return true
	}
	r.scratch = *flow // so that flow can stay on the stack
	r.config.OnOther(&r.scratch, unit)
	return false
}

func (r *Router) unit(flow *Flow, from netip.AddrPort, b []byte) {
	if r.admit(flow, b) {
		r.keep(from, b)
	}
}

func (r *Router) keep(from netip.AddrPort, b []byte) {
	r.copies = append(r.copies, b...)
	r.units = append(r.units, Unit{slices.Clip(r.copies[len(r.copies)-len(b):]), r.now, from})
}

// report passes on damage unless it is known to be off the chosen flow's way.
func (r *Router) report(where *Flow, cause fault.Cause) {
	chosen := r.config.Choice.Flow()
	if chosen != nil && !where.leadsTo(chosen) {
		return
	}
	r.scratch = *where
	r.config.OnFault(cause, &r.scratch)
}
