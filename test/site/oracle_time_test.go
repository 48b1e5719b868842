package site

import (
	"slices"
	"time"
)

// checkTimes holds the site to promises 2, 4 and 10: no frame leaves early or late.
func (o *oracle) checkTimes() {
	pushes := o.pushes()
	var proofEnds, lastBreak moment
	var before *fate
	sinceBreak := 0
	for i, x := range o.onAir {
		sinceBreak++
		if o.breaks(before, x) {
			sinceBreak, lastBreak = 0, max(x.sure, o.changeEnds(before, x)-o.proofTime())
		}
		if sinceBreak < proofFrames || x.newAddress || x.fresh || x.wild {
			proofEnds = max(proofEnds-o.proofTime(), lastBreak, x.sure, x.proved-o.switchAfter()) + o.proofTime()
		}
		proofEnds = max(proofEnds, x.addressSince+o.proofTime(), o.fillEnds(i))
		if sinceBreak == 0 && x.replay {
			proofEnds += o.period // a preroll may bring its first frames faster than the pace
		}
		if x.ready-x.first > o.leastWait {
			o.excuse(partedByPause)
			proofEnds = max(proofEnds, x.ready+o.mostWait)
		}
		if sinceBreak == 0 && o.looksLate(x) {
			proofEnds = o.leavesLateNumbers(x) + o.proofTime()
		}
		earliest, latest := o.window(before, x)
		if sinceBreak < proofFrames && len(o.intrusions) > 0 && o.release {
			// The air may have passed to a sender with another timeline.
			earliest, latest = 0, latest+time.Second
		}
		if sinceBreak < proofFrames && sinceBreak < i && o.delay > 0 {
			o.excuse(noTrueTime)
			earliest, latest = earliest-o.period, latest+o.period
		}
		if before != nil {
			latest = max(latest, before.left)
		}
		switch {
		case x.left > max(latest, proofEnds)+tolerance:
			o.fail("held", max(latest, proofEnds), "%v was ready at %s, had to leave by %s, and left at %s", x.frame, clock(x.owed), clock(max(latest, proofEnds)), clock(x.left))
		case x.left > latest+tolerance:
			o.excuse(awaitsProof)
		case x.left < min(earliest, pushes[i])-tolerance:
			o.fail("early", x.left, "%v was due at %s, and left at %s", x.frame, clock(earliest), clock(x.left))
		case x.left < earliest-tolerance:
			o.excuse(madeWay)
		}
		if _, due := o.due(x); o.release && o.dropLate && !x.wild && !x.fresh && earliest > 0 && x.ready > due+tolerance {
			o.fail("late not dropped", x.left, "%v was due at %s and ready at %s, and went out", x.frame, clock(due), clock(x.ready))
		}
		before = x
	}
}

// leavesLateNumbers returns when the run of x has proved itself on numbers that are not late.
func (o *oracle) leavesLateNumbers(x *fate) moment {
	o.excuse(looksLate)
	for _, next := range o.framesOf(x.source) {
		if next.run == x.run && next.index > x.index && came(next) && !o.looksLate(next) {
			return next.proved
		}
	}
	return o.ending
}

// missingBetween is how many frames lack between two that went out, or -1 if their
// numbers cannot tell.
func (o *oracle) missingBetween(before, x *fate) int64 {
	switch {
	case before == nil || before.source.intruder != x.source.intruder:
		return -1
	case o.mode == byCounter && (o.hasSpare() || before.run == x.run):
		return x.count - before.count - 1
	case before.run == x.run:
		return x.index - before.index - 1
	default:
		return -1
	}
}

func (o *oracle) breaks(before, x *fate) bool {
	missing := o.missingBetween(before, x)
	return missing < 0 || missing > proofFrames || before.source == x.source && before.run != x.run
}

// window returns when a frame is to leave, if nothing is in its way.
func (o *oracle) window(before, x *fate) (earliest, latest moment) {
	latest = min(x.sure, x.left)
	if x.sure < never && o.missingBetween(before, x) != 0 {
		latest += o.mostWait
	}
	switch {
	case o.release && (x.wild || x.fresh):
		o.excuse(noTrueTime)
		_, due := o.due(x)
		return 0, max(latest, max(due, due+x.formerLead-x.lead)+o.period)
	case o.release:
		earliest, due := o.due(x)
		if x.sure <= earliest {
			return earliest, due
		}
		return earliest, max(latest, due)
	case o.delay > 0 && o.steady(x):
		// A line through the arrivals can lie outside them, by as much as they scatter.
		scatter := x.transit.to - x.transit.from
		return o.beat(x) + o.delay + x.transit.from - scatter, o.beat(x) + o.delay + x.transit.to + scatter
	default:
		return 0, latest + 2*o.delay
	}
}

// pushes returns for each frame on air when a later one had to leave.
func (o *oracle) pushes() []moment {
	pushes, push := make([]moment, len(o.onAir)), never
	for i, x := range slices.Backward(o.onAir) {
		pushes[i] = push
		if due, _ := o.due(x); o.release && !x.wild {
			push = min(push, max(x.ready, due))
		}
		if o.delay > 0 && !o.steady(x) && i > 0 && o.onAir[i-1].run != x.run {
			push = min(push, x.ready)
		}
	}
	return pushes
}
