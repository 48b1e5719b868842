package site

import "time"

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
		if sinceBreak < proofFrames || x.number > 0 && x.cameAs < provingFrames || x.newAddress || x.doubtful {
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
		if sinceBreak == 0 && before != nil && before.source.intruder != x.source.intruder {
			// The one that had the air plays out first, or the feed shows that it is clean.
			proofEnds = max(proofEnds, before.left+o.proofTime(), x.sure+reclaimAfter+o.proofTime())
		}
		proofEnds = max(proofEnds, o.returnEnds(x))
		o.checkNotHeld(before, x, proofEnds)
		o.checkNotEarly(x)
		before = x
	}
}

func (o *oracle) timed() bool { return o.release || o.delay > 0 }

func (o *oracle) checkNotEarly(x *fate) {
	if x.leaves.from < x.due.from {
		o.excuse(noTrueTime)
	}
	if x.left < x.leaves.from-tolerance {
		o.failRaw(early, x.left, "%v was ready at %s and due at %s, and left at %s", x.frame, clock(x.ready), clock(x.leaves.from), clock(x.left))
	}
	if o.release && o.dropLate && x.ready-x.waited > x.leaves.to+tolerance && !x.doubtful && x.offered == never {
		o.fail("late not dropped", x.left, "%v was due at %s and ready at %s, and went out", x.frame, clock(x.leaves.to), clock(x.ready))
	}
}

func (o *oracle) checkNotHeld(before, x *fate, proofEnds moment) {
	latest := x.sure
	if o.missingBetween(before, x) != 0 && x.sure > x.leaves.from {
		latest += o.mostWait
	}
	latest = max(latest, x.leaves.to)
	if before != nil {
		latest = max(latest, before.left)
		for _, filler := range before.fillers {
			latest = max(latest, min(filler.at, latest+time.Duration(o.fill)*o.period))
		}
	}
	if o.timed() && !x.doubtful && x.sure < x.due.from && x.left > x.due.to+tolerance {
		o.raw[late]++
	}
	switch by := max(latest, proofEnds); {
	case x.left > by+tolerance:
		o.fail("held", by, "%v was ready at %s, had to leave by %s, and left at %s", x.frame, clock(x.owed), clock(by), clock(x.left))
	case x.left > latest+tolerance:
		o.excuse(awaitsProof)
	}
}

// checkStop holds the site to promise 13.
func (o *oracle) checkStop() {
	const flushing = 2 * time.Second
	if by := o.ran.to + stopGrace + flushing; o.exited > by {
		o.fail("does not stop", by, "it was told to at %s, and ended at %s", clock(o.ran.to), clock(o.exited))
	}
	if last := len(o.departures) - 1; last >= 0 && o.departures[last].at > o.ran.to+stopGrace+tolerance {
		o.fail("does not stop", o.departures[last].at, "it was told to at %s, and still sent", clock(o.ran.to))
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
