package carrier

import (
	"net/netip"
	"slices"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/gse"
)

// A headerStart is the last datagrams of a flow, if they were too short to tell what they are.
// Longmynd sends what its tuner has at the moment, which may be a part of a baseband header.
type headerStart struct{ bytes []byte }

func (h *headerStart) Held() int { return cap(h.bytes) }

func (*headerStart) End() {}

// basebandDatagram reports whether a datagram belongs to a DVB-S2 signal. signal is nil
// until the flow has shown one.
func (r *Router) basebandDatagram(flow *Flow, from netip.AddrPort, signal *basebandCarrier, b []byte) bool {
	between := signal != nil && !signal.Awaits()
	frame, certain := gse.InDatagram(b)
	pieces := b
	start, _ := r.table.find(flow, from, forHeaderStart).(*headerStart)
	if start != nil && len(start.bytes) > 0 {
		pieces, start.bytes = slices.Concat(start.bytes, b), nil
		joined, joinedCertain := gse.InDatagram(pieces)
		switch {
		case !certain && (joinedCertain || frame == nil && joined != nil):
			frame, certain = joined, joinedCertain
		case between && frame != nil && len(joined) != len(frame): // else it was only the prefix
			r.report(flow, fault.BadBaseband)
		}
	}
	switch {
	case certain || frame != nil && between:
		obtain(&r.table, flow, from, forBaseband, r.newBaseband).Begin(frame)
		return true
	case signal != nil && signal.Awaits():
		signal.Continue(b)
	case !slices.ContainsFunc(pieces, func(c byte) bool { return c != 0 }):
		// This is the padding of a split frame.
	case len(pieces) < gse.MaxPrefix+gse.HeaderSize:
		obtain(&r.table, flow, from, forHeaderStart, func(Flow, netip.AddrPort) *headerStart { return &headerStart{} }).bytes = slices.Clone(pieces)
	case signal != nil:
		r.report(flow, fault.BadBaseband)
	}
	return signal != nil
}
