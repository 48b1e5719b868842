package site

import (
	"slices"
	"time"
)

// forcedPatience is how long a forced input may be silent before another takes over.
const forcedPatience = 5 * time.Second

// steered reports whether an order to force an input may bear on a span of time.
func (o *oracle) steered(during span) bool {
	return slices.ContainsFunc(o.events, func(e event) bool {
		return e.kind == forcing && during.meets(span{e.at - o.margin(), e.at + e.lasts + o.margin() + o.proofTime()})
	})
}

// checkForcing holds the site to an order to force an input: nothing else goes out, not
// even in its gaps, until it has been silent for 5 s. Then another takes over, with an alarm.
func (o *oracle) checkForcing() {
	if len(o.intrusions) > 0 {
		return
	}
	for _, e := range o.eventsOf(forcing) {
		forced := o.paths[e.path].source
		// The change waits for a super frame, and for a source that is up to 2 s behind.
		obeyed := e.at + o.margin() + time.Duration(o.cycle+2)*o.period + soundTransit
		if !o.release && !o.allAligned() {
			obeyed += 2 * time.Second
		}
		if e.at < o.ran.from || !o.sound(forced, span{e.at - o.margin() - o.lossWindow(), obeyed}) {
			continue
		}
		silence := o.longSilence(forced, e)
		for _, x := range o.onAir {
			if x.source != forced && x.left > obeyed && x.left < min(e.at+e.lasts, silence.from+forcedPatience-tolerance) {
				o.fail("not forced", x.left, "%v went out while path %d was forced", x.frame, e.path)
			}
		}
		o.checkTakeover(forced, span{silence.from, min(silence.to, e.at+e.lasts, o.ending)})
	}
}

func (o *oracle) checkTakeover(forced *multiplexer, silence span) {
	by := silence.from + forcedPatience + o.margin() + o.proofTime() + 2*time.Second
	spareWorks := slices.ContainsFunc(o.paths, func(p *path) bool { return p.source != forced && o.sound(p.source, span{silence.from, by}) })
	if by >= silence.to || !spareWorks {
		return
	}
	if !slices.ContainsFunc(o.onAir, func(x *fate) bool { return x.source != forced && x.left > silence.from && x.left <= by }) {
		o.fail("no takeover from forced", by, "%s was forced and silent %v, and no other frame had left by %s", forced.name, silence, clock(by))
	}
	if !slices.ContainsFunc(o.alarms, func(a criticalAlarm) bool {
		return a.at > silence.from && a.at <= by+time.Second && !slices.Contains([]string{"loss", "silent", "rate", "unfit"}, a.kind)
	}) {
		o.fail("no alarm", by, "%s was forced and silent %v, and no critical alarm of its own says so", forced.name, silence)
	}
}

// longSilence returns the first time under an order in which no frame of the forced input
// came in time for 5 s. It begins never if there is none.
func (o *oracle) longSilence(forced *multiplexer, order event) span {
	var heard moment
	for _, x := range o.framesOf(forced) {
		if x.sure == never || o.dropLate && x.sure >= x.lateFrom {
			continue
		}
		if x.sure > order.at && x.sure-heard >= forcedPatience-soundTransit {
			return span{heard, x.first}
		}
		heard = max(heard, x.ready-x.waited)
	}
	if heard < order.at+order.lasts {
		return span{heard, never}
	}
	return span{never, never}
}

func (o *oracle) forcedInputFailed() bool {
	return slices.ContainsFunc(o.eventsOf(forcing), func(e event) bool { return o.longSilence(o.paths[e.path].source, e).from < e.at+e.lasts })
}

// disabled reports whether a path's input was disabled at some time in a span.
func (o *oracle) disabled(p *path, during span) bool {
	for i := range o.events {
		if e := &o.events[i]; e.kind == disabling && e.path == p.number && e.span().meets(during) {
			return true
		}
	}
	return false
}
