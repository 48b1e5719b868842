package carrier

import (
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/gse"
	"github.com/dcp/dcp/internal/format/inet"
	"github.com/dcp/dcp/internal/format/mpegts"
)

// A transportCarrier is one transport stream.
type transportCarrier struct{ mpegts.Demux }

func (*transportCarrier) End() {}

func (r *Router) newTransport(flow Flow, from netip.AddrPort) *transportCarrier {
	r.content.Transport = true
	on := func(pid uint16) hop { return hop{kind: onPID, number: pid} }
	return &transportCarrier{mpegts.Demux{
		OnDatagram: func(pid, etherType uint16, datagram []byte) {
			r.content.MPE = true
			if inner := r.within(&flow); inner.enter(&flow, on(pid)) {
				r.typed(inner, etherType, datagram)
			}
		},
		OnBaseband: func(pid uint16, piece mpegts.Piece) {
			var inner Flow
			if !inner.enter(&flow, on(pid)) {
				return
			}
			frames := obtain(&r.table, &inner, from, forBaseband, r.newBaseband)
			switch {
			case piece.First:
				frames.Begin(piece.Bytes)
			case piece.AfterLoss:
				frames.Break()
			default:
				frames.Continue(piece.Bytes)
			}
		},
		OnFault: func(pid uint16, cause fault.Cause) {
			r.content.Scrambled = r.content.Scrambled || cause == fault.Scrambled
			var inner Flow
			inner.enter(&flow, on(pid))
			r.report(&inner, cause)
		},
	}}
}

// A basebandCarrier is the frames of one DVB-S2 signal.
type basebandCarrier struct{ gse.Decoder }

func (c *basebandCarrier) End() { c.Break() }

func (r *Router) newBaseband(flow Flow, _ netip.AddrPort) *basebandCarrier {
	r.content.Baseband = true
	in := func(isi int) hop { return hop{kind: inISI, number: uint16(isi)} }
	return &basebandCarrier{gse.Decoder{
		OnDatagram: func(isi int, etherType uint16, datagram []byte) {
			if isi == gse.SingleStream {
				r.typed(&flow, etherType, datagram)
			} else if inner := r.within(&flow); inner.enter(&flow, in(isi)) {
				r.typed(inner, etherType, datagram)
			}
		},
		OnFault: func(isi int, cause fault.Cause) {
			if isi == gse.SingleStream {
				r.report(&flow, cause)
				return
			}
			var inner Flow
			inner.enter(&flow, in(isi))
			r.report(&inner, cause)
		},
	}}
}

// A tcpCarrier is one direction of a captured connection.
type tcpCarrier struct {
	segments inet.Stream
	stream   *Stream
}

func (c *tcpCarrier) Held() int { return c.segments.Held() + c.stream.held() }

func (c *tcpCarrier) End() {
	c.segments.End()
	c.stream.end()
}

func (r *Router) newTCP(flow Flow, from netip.AddrPort) *tcpCarrier {
	stream := r.newStream(flow, from)
	return &tcpCarrier{stream: stream, segments: inet.Stream{
		OnBytes: func(b []byte, at time.Time) {
			r.now = at
			stream.write(b)
		},
		OnGap: func() {
			stream.gap()
			stream.reportIfChosen(fault.TCPGap)
		},
	}}
}

func (r *Router) segment(flow *Flow, p inet.Packet) {
	if len(p.Payload) == 0 && !p.SYN {
		return
	}
	now := r.now
	c := obtain(&r.table, flow, p.Source, forTCP, r.newTCP)
	if c.segments.Restarts(p) {
		c.End()
		*c = *r.newTCP(*flow, p.Source)
	}
	c.segments.Add(p, now)
	r.now = now
}
