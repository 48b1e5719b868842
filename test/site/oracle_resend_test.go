package site

import (
	"slices"
	"time"
)

// checkResends asks for each frame that a link with resend=1 lost once, on a day that
// was otherwise calm just then.
func (o *oracle) checkResends() {
	const patience = time.Second
	for _, p := range o.paths {
		if min(o.leastWait, patience) < 5*p.roundTrip() || p.hub || o.delay > 0 {
			continue
		}
		for _, l := range only(p.losses, func(l event) bool { return l.once }) {
			for _, x := range o.framesOf(p.source) {
				around := span{x.slot - 2*patience, x.slot + o.period + patience}
				if !l.span().has(o.drifted(x.slot)) || x.ready < around.to || x.left < never || o.release && x.leaves.from < around.to {
					continue
				}
				running := around.from > o.ran.from && around.to < min(o.ending, p.source.stops)
				if running && !slices.ContainsFunc(o.events, func(e event) bool { return e != l && o.hinders(e, p) && e.span().meets(around) }) {
					o.fail("not fetched", around.to, "%v was lost once on path %d, and had not been fetched by %s", x.frame, p.number, clock(around.to))
				}
			}
		}
	}
}

// hinders reports whether an event can keep a path's resends from working. Strays and
// strangers cannot, since they move nothing.
func (o *oracle) hinders(e event, p *path) bool {
	switch e.kind {
	case packetLoss, thinning, outage, stall, creeping, rebinding, disabling:
		return e.path == p.number
	case intrusion:
		return e.path == p.number && !e.unsigned
	case freeze, pause, restart, replay, blackout, frozenSite:
		return true
	default:
		return false
	}
}
