package site

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// checkResends asks for each frame that a link with resend=1 lost once, on a day that
// was otherwise calm just then.
func (o *oracle) checkResends() {
	const patience = time.Second
	for _, p := range o.Paths {
		if min(o.leastWait, patience) < 5*p.RoundTrip() || p.Hub || o.Delay > 0 {
			continue
		}
		for _, l := range sim.Only(p.Losses, func(l sim.Event) bool { return l.Once }) {
			for _, x := range o.framesOf(p.Source) {
				around := sim.Span{From: x.Slot - 2*patience, To: x.Slot + o.Period + patience}
				if !l.Span().Has(o.Drifted(x.Slot)) || x.ready < around.To || x.left < sim.Never || o.Release && x.leaves.From < around.To {
					continue
				}
				running := around.From > o.Ran.From && around.To < min(o.ending, p.Source.Stops)
				if running && !slices.ContainsFunc(o.Events, func(e sim.Event) bool { return e != l && o.hinders(e, p) && e.Span().Meets(around) }) {
					o.fail("not fetched", around.To, "%v was lost once on path %d, and had not been fetched by %s", x.Frame, p.Number, sim.Clock(around.To))
				}
			}
		}
	}
}

// hinders reports whether an event can keep a path's resends from working. Strays and
// strangers cannot, since they move nothing.
func (o *oracle) hinders(e sim.Event, p *sim.Path) bool {
	switch e.Kind {
	case sim.PacketLoss, sim.Thinning, sim.Outage, sim.Stall, sim.Creeping, sim.Rebinding, sim.Disabling:
		return e.Path == p.Number
	case sim.Intrusion:
		return e.Path == p.Number && !e.Unsigned
	case sim.Freeze, sim.Pause, sim.Restart, sim.Replay, sim.Blackout, sim.FrozenSite:
		return true
	default:
		return false
	}
}
