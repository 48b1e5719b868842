package site

import (
	"cmp"
	"slices"
	"time"
)

// reclaimAfter is how long the feed must be clean to take its input back, by promise 8.
const reclaimAfter = 500 * ms

// checkSenders holds the site to promise 8: an intruder gets the air only in a silence of
// the feed. It sets intrusions.
func (o *oracle) checkSenders() {
	intruding := false
	for i, x := range o.onAir {
		if x.source.intruder == intruding {
			continue
		}
		if intruding {
			last := &o.intrusions[len(o.intrusions)-1]
			last.to, intruding = max(last.from+1, x.first), false
			continue
		}
		began, silent := o.silenceAround(x, o.onAir[:i])
		if !silent {
			o.failRaw(mixed, x.left, "%v, ready at %s, went out although the feed had not been silent for %v", x.frame, clock(x.ready), o.switchAfter())
			continue
		}
		o.intrusions, intruding = append(o.intrusions, span{began + 1, never}), true
	}
}

// silenceAround finds the silence of the feed in which an intruder's frame came, and that had
// lasted when it left. It goes by when the datagrams that had been read by then had landed.
// A run that has not been on air is itself another sender.
func (o *oracle) silenceAround(x *fate, before []*fate) (began moment, found bool) {
	if len(before) == 0 {
		return 0, true // a stream starts with its first ready packet
	}
	aired := map[*run]bool{}
	for _, sent := range before {
		aired[sent.run] = true
	}
	heard := only(o.all, func(y *fate) bool {
		return !y.source.intruder && y.sure <= x.left && (y.number == 0 && o.hasSpare() || aired[y.run])
	})
	heard = slices.SortedStableFunc(slices.Values(heard), func(a, b *fate) int { return cmp.Compare(a.sure-a.waited, b.sure-b.waited) })
	lastCopy := x.sure - x.waited
	for _, a := range x.pieces {
		if a.at <= x.left {
			lastCopy = max(lastCopy, a.landed)
		}
	}
	lasted := func(until moment) bool { return lastCopy >= began && until-began >= o.switchAfter()-tolerance }
	newest := -never
	for _, y := range heard {
		if y.air <= newest {
			continue // what is behind the stream is no sign of life
		}
		if y.sure-y.waited >= x.ready-x.waited && lasted(y.sure-y.waited) {
			return began, true
		}
		began, newest = max(began, y.ready-y.waited), y.air
	}
	return began, lasted(x.left)
}

// impostorSince returns when the silence began in which an intruder passes for the
// multiplexer of its input, or never.
func (o *oracle) impostorSince() moment {
	intruder := o.intruder()
	if intruder == nil || !o.hasSpare() || o.isOutdated(intruder) {
		return never
	}
	frames := only(o.framesOf(intruder), came)
	if len(frames) < 2 {
		return never
	}
	// It takes a proof to show that it runs.
	for _, x := range frames[:min(provingFrames, len(frames))] {
		if before, next := o.heardAround(intruder.paths[0].source, x.sure); next-before >= o.switchAfter() {
			return before
		}
	}
	return never
}

// isOutdated reports whether a signed run is so old that the feed displaces it.
func (o *oracle) isOutdated(intruder *multiplexer) bool {
	return o.signed && intruder.clock < -10*time.Second
}

// heardAround returns when a multiplexer's last frame before a moment came, and its next.
func (o *oracle) heardAround(m *multiplexer, t moment) (before, next moment) {
	next = never
	for _, x := range o.framesOf(m) {
		if x.sure <= t {
			before = max(before, x.ready)
		} else {
			next = min(next, x.sure)
		}
	}
	return before, next
}

// intruderIsOwed reports whether the feed was so plainly gone that another sender's frame
// had to go out.
func (o *oracle) intruderIsOwed(x *fate) bool {
	if o.hasSpare() || o.isOutdated(x.source) {
		return false
	}
	patience := o.proofTime() + o.margin() + proofFrames*o.period + time.Second
	silent, resumes := o.heardAround(o.main(), x.sure)
	goesOn := slices.ContainsFunc(o.framesOf(x.source), func(y *fate) bool { return y.sure > x.sure+o.proofTime()+proofFrames*o.period && y.sure < never })
	return goesOn && x.first-silent > patience && resumes-x.sure > patience
}

// isContested reports whether an intruder that has won the air can explain a lost frame of the feed.
func (o *oracle) isContested(x *fate) bool {
	if intruder := o.intruder(); o.isOutdated(intruder) && x.source == intruder.paths[0].source {
		return false // the feed displaces it, and then loses nothing
	}
	skew := o.paths[len(o.paths)-1].delay + 100*ms // between two paths
	if slices.ContainsFunc(o.onAir, func(y *fate) bool {
		return y.source.intruder && ((y.air-x.air).Abs() < o.period || y.air > x.air && y.left < x.sure) // it had that air time, or a later
	}) {
		return !o.hasReclaimed(x)
	}
	if !slices.ContainsFunc(o.intrusions, span{x.first - skew, x.sure + 1}.meets) {
		return false
	}
	frames := only(o.framesOf(x.source), func(y *fate) bool { return came(y) && y.air > x.air })
	unproved := span{x.first - skew, max(x.sure+o.switchAfter(), x.proved) + o.period}
	intruderHeard := slices.ContainsFunc(o.framesOf(o.intruder()), func(y *fate) bool { return unproved.has(y.first) })
	return (intruderHeard || len(frames) < proofFrames+int(o.slotsIn(o.switchAfter()))) && !o.hasReclaimed(x)
}

// hasReclaimed reports whether the feed had been back for so long before a frame that it had
// to have the air: clean, on the intruder's own input, and with the run that had the air before.
func (o *oracle) hasReclaimed(x *fate) bool {
	intruder := o.intruder()
	input := intruder.paths[0]
	hadAir := slices.ContainsFunc(o.onAir, func(y *fate) bool { return y.run == x.run && y.first < o.intrusions[0].from })
	if x.source != input.source || o.hasSpare() || !hadAir {
		return false
	}
	// The change may wait for a super frame, and for the air time that the intruder was ahead.
	needed := o.slotsIn(reclaimAfter+max(intruder.lead-x.lead, 0)) + o.cycle + proofFrames
	clean := only(o.framesOf(x.source), func(y *fate) bool {
		if y.run != x.run || y.index >= x.index || y.index < x.index-needed || y.doubtful || o.timed() && y.sure >= y.lateFrom {
			return false
		}
		_, sure := recovery(only(y.pieces, func(a *arrival) bool { return a.path == input }))
		return sure < y.slot+input.delay+input.spread+soundTransit && y.sure > y.slot+input.delay-soundTransit
	})
	return int64(len(clean)) == needed && clean[0].sure > o.intrusions[0].from && !pausedBetween(clean[0], x, o.period)
}
