package site

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// forcedPatience is how long a forced input may be silent before another takes over.
const forcedPatience = 5 * time.Second

// steered reports whether an order to force an input may bear on a span of time.
func (o *oracle) steered(during sim.Span) bool {
	return slices.ContainsFunc(o.Events, func(e sim.Event) bool {
		return e.Kind == sim.Forcing && during.Meets(sim.Span{From: e.At - o.margin(), To: e.At + e.Lasts + o.margin() + o.proofTime()})
	})
}

// checkForcing holds the site to an order to force an input: nothing else goes out, not
// even in its gaps, until it has been silent for 5 s. Then another takes over, with an alarm.
func (o *oracle) checkForcing() {
	if len(o.intrusions) > 0 {
		return
	}
	for _, e := range o.EventsOf(sim.Forcing) {
		forced := o.Paths[e.Path].Source
		// The change waits for a super frame, and for a source that is up to 2 s behind.
		obeyed := e.At + o.margin() + time.Duration(o.Cycle+2)*o.Period + soundTransit
		if !o.Release && !o.allAligned() {
			obeyed += 2 * time.Second
		}
		if e.At < o.Ran.From || !o.sound(forced, sim.Span{From: e.At - o.margin() - o.lossWindow(), To: obeyed}) {
			continue
		}
		silence := o.longSilence(forced, e)
		for _, x := range o.onAir {
			if x.Source != forced && x.left > obeyed && x.left < min(e.At+e.Lasts, silence.From+forcedPatience-tolerance) {
				o.fail("not forced", x.left, "%v went out while path %d was forced", x.Frame, e.Path)
			}
		}
		o.checkTakeover(forced, sim.Span{From: silence.From, To: min(silence.To, e.At+e.Lasts, o.ending)})
	}
}

func (o *oracle) checkTakeover(forced *sim.Multiplexer, silence sim.Span) {
	by := silence.From + forcedPatience + o.margin() + o.proofTime() + 2*time.Second
	spareWorks := slices.ContainsFunc(o.Paths, func(p *sim.Path) bool {
		return p.Source != forced && o.sound(p.Source, sim.Span{From: silence.From, To: by})
	})
	if by >= silence.To || !spareWorks {
		return
	}
	if !slices.ContainsFunc(o.onAir, func(x *fate) bool { return x.Source != forced && x.left > silence.From && x.left <= by }) {
		o.fail("no takeover from forced", by, "%s was forced and silent %v, and no other frame had left by %s", forced.Name, silence, sim.Clock(by))
	}
	if !slices.ContainsFunc(o.Alarms, func(a sim.CriticalAlarm) bool {
		return a.At > silence.From && a.At <= by+time.Second && !slices.Contains([]string{"loss", "silent", "rate", "unfit"}, a.Kind)
	}) {
		o.fail("no alarm", by, "%s was forced and silent %v, and no critical alarm of its own says so", forced.Name, silence)
	}
}

// longSilence returns the first time under an order in which no frame of the forced input
// came in time for 5 s. It begins never if there is none.
func (o *oracle) longSilence(forced *sim.Multiplexer, order sim.Event) sim.Span {
	var heard moment
	for _, x := range o.framesOf(forced) {
		if x.sure == sim.Never || o.DropLate && x.sure >= x.lateFrom {
			continue
		}
		if x.sure > order.At && x.sure-heard >= forcedPatience-soundTransit {
			return sim.Span{From: heard, To: x.first}
		}
		heard = max(heard, x.ready-x.waited)
	}
	if heard < order.At+order.Lasts {
		return sim.Span{From: heard, To: sim.Never}
	}
	return sim.Span{From: sim.Never, To: sim.Never}
}

func (o *oracle) forcedInputFailed() bool {
	return slices.ContainsFunc(o.EventsOf(sim.Forcing), func(e sim.Event) bool { return o.longSilence(o.Paths[e.Path].Source, e).From < e.At+e.Lasts })
}

// disabled reports whether a path's input was disabled at some time in a span.
func (o *oracle) disabled(p *sim.Path, during sim.Span) bool {
	for i := range o.Events {
		if e := &o.Events[i]; e.Kind == sim.Disabling && e.Path == p.Number && e.Span().Meets(during) {
			return true
		}
	}
	return false
}
