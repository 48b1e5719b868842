package site

import (
	"cmp"
	"slices"
	"time"
)

// findDues gives each frame its time under --release or --delay.
func (o *oracle) findDues() {
	o.steps = slices.SortedStableFunc(slices.Values(o.eventsOf(clockStep)), byMoment)
	switch {
	case o.release:
		for _, x := range o.all {
			x.due, x.lateFrom = o.dueAt(x.proper(), x)
			x.leaves = x.due
		}
		for _, m := range o.multiplexers {
			o.doubtStamps(only(o.framesOf(m), came))
		}
	case o.delay > 0:
		for _, intruding := range []bool{false, true} {
			o.findRhythm(only(o.all, func(x *fate) bool { return came(x) && x.source.intruder == intruding }))
		}
	}
}

// proper is the stamp that a frame has unless it is wild.
func (f *frame) proper() moment { return f.slot + f.lead }

// dueAt returns when a frame with that stamp is due, which is a span only while the release
// glides or around a step of the clock. If it is ready from lateFrom on, it may count as late.
func (o *oracle) dueAt(stamp moment, x *fate) (due span, lateFrom moment) {
	first, ready := x.first, x.ready
	if !came(x) {
		first, ready = x.slot, x.slot
	}
	target := o.retimed(stamp + o.offset)
	due = span{target.from - o.clockError(ready-ms), target.to - o.clockError(first-ms)}
	lateFrom = target.from - o.clockError(first-ms)
	for _, step := range o.steps {
		ahead := o.clockError(step.at)
		if step.at >= ready-ms && due.from > step.at+tolerance {
			due.from = max(target.from-ahead, step.at)
		}
		switch {
		case step.at < first-ms:
		case step.by > 0:
			due.to = min(due.to, max(target.to-ahead, o.noticed(step)))
		case step.at <= max(due.to, min(x.sure, ready+o.mostWait))+o.proofTime():
			due.to = max(due.to, target.to-ahead)
		}
		if step.at >= first-ms && step.at <= max(due.to, ready+o.mostWait)+o.proofTime() {
			lateFrom = min(lateFrom, target.from-ahead)
		}
	}
	return due, lateFrom
}

// noticed returns when a step of the clock has to be followed. Nothing tells a process of it,
// so it may sleep on until the next frame is due or comes.
func (o *oracle) noticed(step event) moment {
	next, _ := slices.BinarySearchFunc(o.arrivals, step.at, func(a arrival, t moment) int { return cmp.Compare(a.at, t) })
	if next == len(o.arrivals) {
		return never
	}
	return max(step.at+max(o.period, 250*ms)+100*ms, o.arrivals[next].at)
}

// retimed moves a time of release as the operator has ordered.
func (o *oracle) retimed(t moment) span {
	for i := range o.events {
		e := &o.events[i]
		if e.kind != retiming {
			continue
		}
		slack := e.by.Abs() + o.period + time.Duration(len(o.steps))*2*time.Second
		switch {
		case t > e.at+glideTime(e.by)+slack+o.margin(): // what was held at the order may keep its time
			return span{t + e.by, t + e.by}
		case t > e.at-slack:
			return span{t + min(e.by, 0), t + max(e.by, 0)}
		}
	}
	return span{t, t}
}

// doubtStamps widens the times of the frames whose stamps a receiver cannot yet judge.
func (o *oracle) doubtStamps(frames []*fate) {
	var good []*fate // the run's frames so far that are not wild
	for i, x := range frames {
		if i > 0 && frames[i-1].run != x.run {
			good = good[:0]
		}
		witnesses := good[max(len(good)-provingFrames, 0):]
		following := frames[i:min(i+proofFrames, len(frames))]
		jumps := func(y *fate) bool { return y.run == x.run && y.lead != x.lead }
		wildLately := slices.ContainsFunc(frames[max(i-provingFrames, 0):i+1], func(y *fate) bool { return y.wild && y.run == x.run })
		if x.wild || slices.ContainsFunc(witnesses, jumps) {
			o.takeSuggestions(x, witnesses, following)
		}
		if wildLately && len(witnesses) < provingFrames || x.wild && slices.ContainsFunc(following, jumps) {
			x.doubtful, x.leaves.from, x.lateFrom = true, 0, 0
		}
		if !x.wild {
			good = append(good, x)
		}
	}
}

// takeSuggestions lets a frame leave at any time that one of the witnesses suggests, by
// its number or by the time that has passed, unless the following frames bear its stamp out.
func (o *oracle) takeSuggestions(x *fate, witnesses, following []*fate) {
	x.doubtful = true
	for _, w := range witnesses {
		for _, stamp := range []moment{w.proper() + time.Duration(x.index-w.index)*o.period, x.slot + w.lead} {
			due, lateFrom := o.dueAt(stamp, x)
			x.leaves = span{min(x.leaves.from, due.from), max(x.leaves.to, due.to)}
			x.lateFrom = min(x.lateFrom, lateFrom)
		}
	}
	disagrees := func(y *fate) bool { return y.wild || y.run != x.run || y.lead != x.lead }
	if len(following) == proofFrames && !slices.ContainsFunc(following, disagrees) && x.proved < x.leaves.from-tolerance {
		x.leaves.from = x.due.from
	}
}

// findRhythm gives frames their times under --delay. None may leave less than the delay after
// the promptest link would have brought it. It may stay for the delay after it came, or after
// a line through the arrivals would have it come.
func (o *oracle) findRhythm(frames []*fate) {
	scatter, promptest := 2*tolerance, never
	for _, p := range o.paths {
		scatter = max(scatter, 2*(p.jitter+tolerance))
	}
	if o.system == opaque {
		scatter += o.delay / 4 // the period has to be measured too
	}
	for _, x := range frames {
		promptest = min(promptest, x.pieces[0].landed-x.slot)
	}
	slowest, ahead, lastLate := promptest, 0, -never
	last, paused := map[*multiplexer]*fate{}, map[*multiplexer]bool{}
	for i, x := range frames {
		for ; ahead < len(frames) && frames[ahead].slot <= x.slot+2*o.delay; ahead++ {
			slowest = max(slowest, o.usualTransit(frames[:ahead+1], promptest))
		}
		x.leaves = span{x.slot + promptest + o.delay - scatter, max(x.slot+slowest, x.first) + o.delay + scatter}
		if x.first > x.leaves.from {
			lastLate = max(lastLate, x.first)
		}
		if x.first < lastLate+o.relearning() {
			x.leaves.to = max(x.leaves.to, x.first+2*o.delay) // a line may begin anew within a backlog
		}
		x.due, x.lateFrom = x.leaves, x.leaves.from
		if pausedBetween(last[x.source], x, o.period) {
			paused[x.source] = true
		}
		last[x.source] = x
		settled := (paused[x.source] || x.sure >= x.lateFrom) && o.keptPace(frames[:i+1])
		paused[x.source] = paused[x.source] && !settled
		switch {
		case paused[x.source]:
			x.doubtful, x.leaves.from, x.lateFrom = true, 0, 0
		case settled && !o.hasSpare():
			x.lateFrom = never
		}
	}
}

// usualTransit is the mean time that the last few frames of a run have taken. None counts
// for more than twice the delay beyond the promptest.
func (o *oracle) usualTransit(frames []*fate, promptest time.Duration) time.Duration {
	const few = 8
	var sum, count time.Duration
	newest := frames[len(frames)-1]
	for _, y := range slices.Backward(frames[max(len(frames)-few*len(o.multiplexers), 0):]) {
		if y.run == newest.run && count < few {
			sum += min(y.ready-y.slot, promptest+2*o.delay)
			count++
		}
	}
	return sum / count
}

func pausedBetween(before, x *fate, period time.Duration) bool {
	return before != nil && before.run == x.run && x.slot-before.slot != time.Duration(x.index-before.index)*period
}

// relearning is how long frames must keep a new rhythm before it has to be followed.
func (o *oracle) relearning() time.Duration { return max(1500*ms, 5*o.period) }

// keptPace reports whether the last frame's source has come steadily for long enough.
func (o *oracle) keptPace(frames []*fate) bool {
	x := frames[len(frames)-1]
	transit, later := span{never, -never}, x
	for _, y := range slices.Backward(frames) {
		if y.source != x.source {
			continue
		}
		transit = span{min(transit.from, y.first-y.slot), max(transit.to, y.sure-y.slot)}
		if transit.to-transit.from >= o.delay/4 || y.run != x.run || later.slot-y.slot > 2*o.period {
			return false
		}
		if y.slot <= x.slot-o.relearning() {
			return true
		}
		later = y
	}
	return false
}
