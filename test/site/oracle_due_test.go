package site

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// findDues gives each frame its time under --release or --delay.
func (o *oracle) findDues() {
	o.steps = slices.SortedStableFunc(slices.Values(o.EventsOf(sim.ClockStep)), sim.ByMoment)
	switch {
	case o.Release:
		for _, x := range o.all {
			x.due, x.lateFrom = o.dueAt(x.Proper(), x)
			x.leaves = x.due
		}
		for _, m := range o.Multiplexers {
			o.doubtStamps(sim.Only(o.framesOf(m), came))
		}
	case o.Delay > 0:
		for _, intruding := range []bool{false, true} {
			o.findRhythm(sim.Only(o.all, func(x *fate) bool { return came(x) && x.Source.Intruder == intruding }))
		}
	}
}

// dueAt returns when a frame with that stamp is due, which is a span only while the release
// glides or around a step of the clock. If it is ready from lateFrom on, it may count as late.
func (o *oracle) dueAt(stamp moment, x *fate) (due sim.Span, lateFrom moment) {
	first, ready := x.first, x.ready
	if !came(x) {
		first, ready = x.Slot, x.Slot
	}
	target := o.retimed(stamp + o.Offset)
	due = sim.Span{From: target.From - o.ClockError(ready-ms), To: target.To - o.ClockError(first-ms)}
	lateFrom = target.From - o.ClockError(first-ms)
	for _, step := range o.steps {
		ahead := o.ClockError(step.At)
		if step.At >= ready-ms && due.From > step.At+tolerance {
			due.From = max(target.From-ahead, step.At)
		}
		switch {
		case step.At < first-ms:
		case step.By > 0:
			due.To = min(due.To, max(target.To-ahead, o.noticed(step)))
		case step.At <= max(due.To, min(x.sure, ready+o.mostWait))+o.proofTime():
			due.To = max(due.To, target.To-ahead)
		}
		if step.At >= first-ms && step.At <= max(due.To, ready+o.mostWait)+o.proofTime() {
			lateFrom = min(lateFrom, target.From-ahead)
		}
	}
	return due, lateFrom
}

// noticed returns when a step of the clock has to be followed. Nothing tells a process of it,
// so it may sleep on until the next frame is due or comes.
func (o *oracle) noticed(step sim.Event) moment {
	next, _ := slices.BinarySearchFunc(o.Arrivals, step.At, func(a sim.Arrival, t moment) int { return cmp.Compare(a.At, t) })
	if next == len(o.Arrivals) {
		return sim.Never
	}
	return max(step.At+max(o.Period, 250*ms)+100*ms, o.Arrivals[next].At)
}

// retimed moves a time of release as the operator has ordered.
func (o *oracle) retimed(t moment) sim.Span {
	for i := range o.Events {
		e := &o.Events[i]
		if e.Kind != sim.Retiming {
			continue
		}
		slack := e.By.Abs() + o.Period + time.Duration(len(o.steps))*2*time.Second
		switch {
		case t > e.At+glideTime(e.By)+slack+o.margin(): // what was held at the order may keep its time
			return sim.Span{From: t + e.By, To: t + e.By}
		case t > e.At-slack:
			return sim.Span{From: t + min(e.By, 0), To: t + max(e.By, 0)}
		}
	}
	return sim.Span{From: t, To: t}
}

// doubtStamps widens the times of the frames whose stamps a receiver cannot yet judge.
func (o *oracle) doubtStamps(frames []*fate) {
	var good []*fate // the run's frames so far that are not wild
	for i, x := range frames {
		if i > 0 && frames[i-1].Run != x.Run {
			good = good[:0]
		}
		witnesses := good[max(len(good)-provingFrames, 0):]
		following := frames[i:min(i+proofFrames, len(frames))]
		jumps := func(y *fate) bool { return y.Run == x.Run && y.Lead != x.Lead }
		wildLately := slices.ContainsFunc(frames[max(i-provingFrames, 0):i+1], func(y *fate) bool { return y.Wild && y.Run == x.Run })
		if x.Wild || slices.ContainsFunc(witnesses, jumps) {
			o.takeSuggestions(x, witnesses, following)
		}
		if wildLately && len(witnesses) < provingFrames || x.Wild && slices.ContainsFunc(following, jumps) {
			x.doubtful, x.leaves.From, x.lateFrom = true, 0, 0
		}
		if !x.Wild {
			good = append(good, x)
		}
	}
}

// takeSuggestions lets a frame leave at any time that one of the witnesses suggests, by
// its number or by the time that has passed, unless the following frames bear its stamp out.
func (o *oracle) takeSuggestions(x *fate, witnesses, following []*fate) {
	x.doubtful = true
	for _, w := range witnesses {
		for _, stamp := range []moment{w.Proper() + time.Duration(x.Index-w.Index)*o.Period, x.Slot + w.Lead} {
			due, lateFrom := o.dueAt(stamp, x)
			x.leaves = sim.Span{From: min(x.leaves.From, due.From), To: max(x.leaves.To, due.To)}
			x.lateFrom = min(x.lateFrom, lateFrom)
		}
	}
	disagrees := func(y *fate) bool { return y.Wild || y.Run != x.Run || y.Lead != x.Lead }
	if len(following) == proofFrames && !slices.ContainsFunc(following, disagrees) && x.proved < x.leaves.From-tolerance {
		x.leaves.From = x.due.From
	}
}

// findRhythm gives frames their times under --delay. None may leave less than the delay after
// the promptest link would have brought it. It may stay for the delay after it came, or after
// a line through the arrivals would have it come.
func (o *oracle) findRhythm(frames []*fate) {
	scatter, promptest := 2*tolerance, sim.Never
	for _, p := range o.Paths {
		scatter = max(scatter, 2*(p.Jitter+tolerance))
	}
	if o.System == sim.Opaque {
		scatter += o.Delay / 4 // the period has to be measured too
	}
	for _, x := range frames {
		promptest = min(promptest, x.pieces[0].Landed-x.Slot)
	}
	slowest, ahead, lastLate := promptest, 0, -sim.Never
	last, paused := map[*sim.Multiplexer]*fate{}, map[*sim.Multiplexer]bool{}
	for i, x := range frames {
		for ; ahead < len(frames) && frames[ahead].Slot <= x.Slot+2*o.Delay; ahead++ {
			slowest = max(slowest, o.usualTransit(frames[:ahead+1], promptest))
		}
		x.leaves = sim.Span{From: x.Slot + promptest + o.Delay - scatter, To: max(x.Slot+slowest, x.first) + o.Delay + scatter}
		if x.first > x.leaves.From {
			lastLate = max(lastLate, x.first)
		}
		if x.first < lastLate+o.relearning() {
			x.leaves.To = max(x.leaves.To, x.first+2*o.Delay) // a line may begin anew within a backlog
		}
		x.due, x.lateFrom = x.leaves, x.leaves.From
		if pausedBetween(last[x.Source], x, o.Period) {
			paused[x.Source] = true
		}
		last[x.Source] = x
		settled := (paused[x.Source] || x.sure >= x.lateFrom) && o.keptPace(frames[:i+1])
		paused[x.Source] = paused[x.Source] && !settled
		switch {
		case paused[x.Source]:
			x.doubtful, x.leaves.From, x.lateFrom = true, 0, 0
		case settled && !o.HasSpare():
			x.lateFrom = sim.Never
		}
	}
}

// usualTransit is the mean time that the last few frames of a run have taken. None counts
// for more than twice the delay beyond the promptest.
func (o *oracle) usualTransit(frames []*fate, promptest time.Duration) time.Duration {
	const few = 8
	var sum, count time.Duration
	newest := frames[len(frames)-1]
	for _, y := range slices.Backward(frames[max(len(frames)-few*len(o.Multiplexers), 0):]) {
		if y.Run == newest.Run && count < few {
			sum += min(y.ready-y.Slot, promptest+2*o.Delay)
			count++
		}
	}
	return sum / count
}

func pausedBetween(before, x *fate, period time.Duration) bool {
	return before != nil && before.Run == x.Run && x.Slot-before.Slot != time.Duration(x.Index-before.Index)*period
}

// relearning is how long frames must keep a new rhythm before it has to be followed.
func (o *oracle) relearning() time.Duration { return max(1500*ms, 5*o.Period) }

// keptPace reports whether the last frame's source has come steadily for long enough.
func (o *oracle) keptPace(frames []*fate) bool {
	x := frames[len(frames)-1]
	transit, later := sim.Span{From: sim.Never, To: -sim.Never}, x
	for _, y := range slices.Backward(frames) {
		if y.Source != x.Source {
			continue
		}
		transit = sim.Span{From: min(transit.From, y.first-y.Slot), To: max(transit.To, y.sure-y.Slot)}
		if transit.To-transit.From >= o.Delay/4 || y.Run != x.Run || later.Slot-y.Slot > 2*o.Period {
			return false
		}
		if y.Slot <= x.Slot-o.relearning() {
			return true
		}
		later = y
	}
	return false
}
