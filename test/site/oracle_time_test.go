package site

import (
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// checkTimes holds the site to promises 2, 4 and 10: no frame leaves early or late.
func (o *oracle) checkTimes() {
	var proofEnds, lastBreak moment
	var before *fate
	sinceBreak := 0
	for i, x := range o.onAir {
		sinceBreak++
		if o.breaks(before, x) {
			sinceBreak, lastBreak = 0, max(x.sure, o.changeEnds(before, x)-o.proofTime())
		}
		if sinceBreak < proofFrames || x.Number > 0 && x.cameAs < provingFrames || x.newAddress || x.doubtful {
			proofEnds = max(proofEnds-o.proofTime(), lastBreak, x.sure, x.proved-o.SwitchAfter()) + o.proofTime()
		}
		proofEnds = max(proofEnds, x.addressSince+o.proofTime(), o.fillEnds(i))
		if sinceBreak == 0 && x.Replay {
			proofEnds += o.Period // a preroll may bring its first frames faster than the pace
		}
		if x.ready-x.first > o.leastWait {
			o.excuse(partedByPause)
			proofEnds = max(proofEnds, x.ready+o.mostWait)
		}
		if sinceBreak == 0 && o.looksLate(x) {
			proofEnds = o.leavesLateNumbers(x) + o.proofTime()
		}
		if sinceBreak == 0 && before != nil && before.Source.Intruder != x.Source.Intruder {
			// The one that had the air plays out first, or the feed shows that it is clean.
			proofEnds = max(proofEnds, before.left+o.proofTime(), x.sure+reclaimAfter+o.proofTime())
		}
		proofEnds = max(proofEnds, o.returnEnds(x))
		o.checkNotHeld(before, x, proofEnds)
		o.checkNotEarly(x)
		before = x
	}
}

func (o *oracle) timed() bool { return o.Release || o.Delay > 0 }

func (o *oracle) checkNotEarly(x *fate) {
	if x.leaves.From < x.due.From {
		o.excuse(noTrueTime)
	}
	if x.left < x.leaves.From-tolerance {
		o.failRaw(early, x.left, "%v was ready at %s and due at %s, and left at %s", x.Frame, sim.Clock(x.ready), sim.Clock(x.leaves.From), sim.Clock(x.left))
	}
	if o.Release && o.DropLate && x.ready-x.waited > x.leaves.To+tolerance && !x.doubtful && x.offered == sim.Never {
		o.fail("late not dropped", x.left, "%v was due at %s and ready at %s, and went out", x.Frame, sim.Clock(x.leaves.To), sim.Clock(x.ready))
	}
}

func (o *oracle) checkNotHeld(before, x *fate, proofEnds moment) {
	latest := x.sure
	if o.missingBetween(before, x) != 0 && x.sure > x.leaves.From {
		latest += o.mostWait
	}
	latest = max(latest, x.leaves.To)
	if before != nil {
		latest = max(latest, before.left)
		for _, filler := range before.fillers {
			latest = max(latest, min(filler.At, latest+time.Duration(o.Fill)*o.Period))
		}
	}
	if o.timed() && !x.doubtful && x.sure < x.due.From && x.left > x.due.To+tolerance {
		o.raw[late]++
	}
	switch by := max(latest, proofEnds); {
	case x.left > by+tolerance:
		o.fail("held", by, "%v was ready at %s, had to leave by %s, and left at %s", x.Frame, sim.Clock(x.owed), sim.Clock(by), sim.Clock(x.left))
	case x.left > latest+tolerance:
		o.excuse(awaitsProof)
	}
}

// checkStop holds the site to promise 13.
func (o *oracle) checkStop() {
	const flushing = 2 * time.Second
	if by := o.Ran.To + stopGrace + flushing; o.Exited > by {
		o.fail("does not stop", by, "it was told to at %s, and ended at %s", sim.Clock(o.Ran.To), sim.Clock(o.Exited))
	}
	if last := len(o.Departures) - 1; last >= 0 && o.Departures[last].At > o.Ran.To+stopGrace+tolerance {
		o.fail("does not stop", o.Departures[last].At, "it was told to at %s, and still sent", sim.Clock(o.Ran.To))
	}
}

// leavesLateNumbers returns when the run of x has proved itself on numbers that are not late.
func (o *oracle) leavesLateNumbers(x *fate) moment {
	o.excuse(looksLate)
	for _, next := range o.framesOf(x.Source) {
		if next.Run == x.Run && next.Index > x.Index && came(next) && !o.looksLate(next) {
			return next.proved
		}
	}
	return o.ending
}

// missingBetween is how many frames lack between two that went out, or -1 if their
// numbers cannot tell.
func (o *oracle) missingBetween(before, x *fate) int64 {
	switch {
	case before == nil || before.Source.Intruder != x.Source.Intruder:
		return -1
	case o.Mode == sim.ByCounter && (o.HasSpare() || before.Run == x.Run):
		return x.Count - before.Count - 1
	case before.Run == x.Run:
		return x.Index - before.Index - 1
	default:
		return -1
	}
}

func (o *oracle) breaks(before, x *fate) bool {
	missing := o.missingBetween(before, x)
	return missing < 0 || missing > proofFrames || before.Source == x.Source && before.Run != x.Run
}
