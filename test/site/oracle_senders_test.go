package site

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// reclaimAfter is how long the feed must be clean to take its input back, by promise 8.
const reclaimAfter = 500 * ms

// checkSenders holds the site to promise 8: an intruder gets the air only in a silence of
// the feed. It sets intrusions.
func (o *oracle) checkSenders() {
	intruding := false
	for i, x := range o.onAir {
		if x.Source.Intruder == intruding {
			continue
		}
		if intruding {
			last := &o.intrusions[len(o.intrusions)-1]
			last.To, intruding = max(last.From+1, x.first), false
			continue
		}
		began, silent := o.silenceAround(x, o.onAir[:i])
		if !silent {
			o.failRaw(mixed, x.left, "%v, ready at %s, went out although the feed had not been silent for %v", x.Frame, sim.Clock(x.ready), o.SwitchAfter())
			continue
		}
		o.intrusions, intruding = append(o.intrusions, sim.Span{From: began + 1, To: sim.Never}), true
	}
}

// silenceAround finds the silence of the feed in which an intruder's frame came, and that had
// lasted when it left. It goes by when the datagrams that had been read by then had landed.
// A run that has not been on air is itself another sender.
func (o *oracle) silenceAround(x *fate, before []*fate) (began moment, found bool) {
	if len(before) == 0 {
		return 0, true // a stream starts with its first ready packet
	}
	aired := map[*sim.Run]bool{}
	for _, sent := range before {
		aired[sent.Run] = true
	}
	heard := sim.Only(o.all, func(y *fate) bool {
		return !y.Source.Intruder && y.sure <= x.left && (y.Number == 0 && o.HasSpare() || aired[y.Run])
	})
	heard = slices.SortedStableFunc(slices.Values(heard), func(a, b *fate) int { return cmp.Compare(a.sure-a.waited, b.sure-b.waited) })
	lastCopy := x.sure - x.waited
	for _, a := range x.pieces {
		if a.At <= x.left {
			lastCopy = max(lastCopy, a.Landed)
		}
	}
	lasted := func(until moment) bool { return lastCopy >= began && until-began >= o.SwitchAfter()-tolerance }
	newest := -sim.Never
	for _, y := range heard {
		if y.Air <= newest {
			continue // what is behind the stream is no sign of life
		}
		if y.sure-y.waited >= x.ready-x.waited && lasted(y.sure-y.waited) {
			return began, true
		}
		began, newest = max(began, y.ready-y.waited), y.Air
	}
	return began, lasted(x.left)
}

// impostorSince returns when the silence began in which an intruder passes for the
// multiplexer of its input, or never.
func (o *oracle) impostorSince() moment {
	intruder := o.Intruder()
	if intruder == nil || !o.HasSpare() || o.isOutdated(intruder) {
		return sim.Never
	}
	frames := sim.Only(o.framesOf(intruder), came)
	if len(frames) < 2 {
		return sim.Never
	}
	// It takes a proof to show that it runs.
	for _, x := range frames[:min(provingFrames, len(frames))] {
		if before, next := o.heardAround(intruder.Paths[0].Source, x.sure); next-before >= o.SwitchAfter() {
			return before
		}
	}
	return sim.Never
}

// isOutdated reports whether a signed run is so old that the feed displaces it.
func (o *oracle) isOutdated(intruder *sim.Multiplexer) bool {
	return o.Signed && intruder.Clock < -10*time.Second
}

// heardAround returns when a multiplexer's last frame before a moment came, and its next.
func (o *oracle) heardAround(m *sim.Multiplexer, t moment) (before, next moment) {
	next = sim.Never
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
	if o.HasSpare() || o.isOutdated(x.Source) {
		return false
	}
	patience := o.proofTime() + o.margin() + proofFrames*o.Period + time.Second
	silent, resumes := o.heardAround(o.Main(), x.sure)
	goesOn := slices.ContainsFunc(o.framesOf(x.Source), func(y *fate) bool { return y.sure > x.sure+o.proofTime()+proofFrames*o.Period && y.sure < sim.Never })
	return goesOn && x.first-silent > patience && resumes-x.sure > patience
}

// isContested reports whether an intruder that has won the air can explain a lost frame of the feed.
func (o *oracle) isContested(x *fate) bool {
	if intruder := o.Intruder(); o.isOutdated(intruder) && x.Source == intruder.Paths[0].Source {
		return false // the feed displaces it, and then loses nothing
	}
	skew := o.Paths[len(o.Paths)-1].Delay + 100*ms // between two paths
	if slices.ContainsFunc(o.onAir, func(y *fate) bool {
		return y.Source.Intruder && ((y.Air-x.Air).Abs() < o.Period || y.Air > x.Air && y.left < x.sure) // it had that air time, or a later
	}) {
		return !o.hasReclaimed(x)
	}
	if !slices.ContainsFunc(o.intrusions, sim.Span{From: x.first - skew, To: x.sure + 1}.Meets) {
		return false
	}
	frames := sim.Only(o.framesOf(x.Source), func(y *fate) bool { return came(y) && y.Air > x.Air })
	unproved := sim.Span{From: x.first - skew, To: max(x.sure+o.SwitchAfter(), x.proved) + o.Period}
	intruderHeard := slices.ContainsFunc(o.framesOf(o.Intruder()), func(y *fate) bool { return unproved.Has(y.first) })
	return (intruderHeard || len(frames) < proofFrames+int(o.SlotsIn(o.SwitchAfter()))) && !o.hasReclaimed(x)
}

// hasReclaimed reports whether the feed had been back for so long before a frame that it had
// to have the air: clean, on the intruder's own input, and with the run that had the air before.
func (o *oracle) hasReclaimed(x *fate) bool {
	intruder := o.Intruder()
	input := intruder.Paths[0]
	hadAir := slices.ContainsFunc(o.onAir, func(y *fate) bool { return y.Run == x.Run && y.first < o.intrusions[0].From })
	if x.Source != input.Source || o.HasSpare() || !hadAir {
		return false
	}
	// The change may wait for a super frame, and for the air time that the intruder was ahead.
	needed := o.SlotsIn(reclaimAfter+max(intruder.Lead-x.Lead, 0)) + o.Cycle + proofFrames
	clean := sim.Only(o.framesOf(x.Source), func(y *fate) bool {
		if y.Run != x.Run || y.Index >= x.Index || y.Index < x.Index-needed || y.doubtful || o.timed() && y.sure >= y.lateFrom {
			return false
		}
		_, sure := recovery(sim.Only(y.pieces, func(a *sim.Arrival) bool { return a.Path == input }))
		return sure < y.Slot+input.Delay+input.Spread+soundTransit && y.sure > y.Slot+input.Delay-soundTransit
	})
	return int64(len(clean)) == needed && clean[0].sure > o.intrusions[0].From && !pausedBetween(clean[0], x, o.Period)
}
