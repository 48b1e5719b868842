package unwrap

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/internal/link/endpoint"
)

// maxFlows is the most flows that are listed or named.
const maxFlows = 64

// A router is a [carrier.Router] that reports to an input.
type router struct {
	*carrier.Router
	in    *endpoint.InputEnv
	named map[carrier.Flow]bool
	units []endpoint.Unit

	anyUnit   bool
	described time.Time
}

func newRouter(in *endpoint.InputEnv) *router {
	r := &router{in: in, named: map[carrier.Flow]bool{}}
	r.Router = carrier.NewRouter(carrier.Config{
		MaxPacket: in.MaxPacket, Live: in.Live, MNSC: in.Address.MNSC.Value, Selector: in.Address.Flows, Choice: &in.Flow,
		OnOther: r.onOther, OnFault: r.onFault, OnSkip: in.DamageAt,
	})
	return r
}

func (r *router) onFault(cause fault.Cause, where *carrier.Flow) {
	r.in.Faults.Add(cause, func() string {
		if *where == (carrier.Flow{}) {
			return ""
		}
		return where.String()
	})
}

// onOther names a flow that the parameters do not rule out, or any while they have
// found none.
func (r *router) onOther(flow *carrier.Flow, _ []byte) {
	chosen := r.in.Flow.Flow()
	if chosen != nil && !r.in.Address.Flows.Selects(flow) {
		return
	}
	if chosen != nil && !r.in.FlowsListed {
		r.in.Faults.Add(fault.OtherFlow, flow.String)
	}
	if r.in.FlowsListed || len(r.named) == maxFlows || r.named[*flow] {
		return
	}
	r.named[*flow] = true
	if chosen == nil {
		r.in.Log.Info("passing over the DCP flow " + flow.String())
		return
	}
	selector := carrier.SelectorFor(flow, []*carrier.Flow{flow, chosen})
	r.in.Log.Warn(fmt.Sprintf("keeping to the DCP flow %s; %s chooses the one %s", chosen, &selector, flow))
	if r.in.Rival == nil && (flow.IsPlainUDP() || !chosen.IsPlainUDP()) {
		own := carrier.SelectorFor(chosen, []*carrier.Flow{flow, chosen})
		r.in.Rival = fmt.Errorf("%w:\n  %s  (%s), which has been read\n  %s  (%s), which begins later", errSeveralFlows, &own, chosen, &selector, flow)
	}
}

// take returns the units that have been found, which last until the next use.
func (r *router) take() []endpoint.Unit {
	r.units = r.units[:0]
	for _, u := range r.Take() {
		r.units = append(r.units, endpoint.Unit{Bytes: u.Bytes, Time: u.Time, Peer: u.Peer})
	}
	r.anyUnit = r.anyUnit || len(r.units) > 0
	if !r.anyUnit && r.in.Live && time.Since(r.described) >= time.Second {
		if !r.described.IsZero() {
			r.describe()
		}
		r.described = time.Now()
	}
	return r.units
}

// describe says what an input without DCP holds instead.
func (r *router) describe() {
	content := r.Content().String()
	if r.anyUnit || content == "" {
		return
	}
	if len(r.named) > 0 {
		content += "; DCP in other flows than the parameters choose"
	}
	r.in.Health.Note(endpoint.HoldsPrefix + content)
}

// A streamSplitter is for units back to back, or in a carrier.
type streamSplitter struct {
	*carrier.Stream
	router *router
	timed  bool
	ended  bool
	taken  bool
	left   []endpoint.Unit
}

func newStreamSplitter(in *endpoint.InputEnv, peer netip.AddrPort) Splitter {
	r := newRouter(in)
	return &streamSplitter{Stream: r.NewStream(peer), router: r, timed: peer.IsValid()}
}

func (s *streamSplitter) Write(b []byte) {
	var now time.Time
	if s.timed {
		now = time.Now()
	}
	s.Stream.Write(b, now)
	s.taken = false
}

func (s *streamSplitter) End() {
	s.Stream.End()
	s.ended = true
}

func (s *streamSplitter) NextUnit() (endpoint.Unit, bool) {
	if !s.taken {
		s.left, s.taken = s.router.take(), true
		if s.ended {
			s.router.describe()
		}
	}
	if len(s.left) == 0 {
		return endpoint.Unit{}, false
	}
	unit := s.left[0]
	s.left = s.left[1:]
	return unit, true
}

// datagramUnwrapper returns a function that opens the carriers among datagrams.
func datagramUnwrapper(in *endpoint.InputEnv) func([]endpoint.Unit) []endpoint.Unit {
	r, plain := newRouter(in), false
	return func(units []endpoint.Unit) []endpoint.Unit {
		if plain && allHaveSync(units) {
			return units
		}
		for _, u := range units {
			r.Datagram(u.Bytes, u.Peer, u.Time)
		}
		chosen := in.Flow.Flow()
		plain = chosen != nil && *chosen == carrier.Flow{}
		return r.take()
	}
}

func allHaveSync(units []endpoint.Unit) bool {
	for i := range units {
		if !carrier.HasSync(units[i].Bytes) {
			return false
		}
	}
	return true
}
