package site

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

const (
	// soundTransit is the longest that a frame of a sound input takes.
	soundTransit = 200 * ms
	// lateFor is how long all frames of an input must be late before it is left.
	lateFor = time.Second
)

// lossWindow is the time within which an input with lasting loss is left.
func (o *oracle) lossWindow() time.Duration { return max(2*time.Second, 40*o.Period) }

// sound reports whether a multiplexer's input gave no cause at all to be left: each
// frame of those slots came, promptly and in time, and from one run and address.
func (o *oracle) sound(m *sim.Multiplexer, slots sim.Span) bool {
	if o.soundSpans == nil {
		o.soundSpans = map[*sim.Multiplexer][]sim.Span{}
	}
	spans, known := o.soundSpans[m]
	if !known {
		spans = o.findSoundSpans(m)
		o.soundSpans[m] = spans
	}
	slots.From = max(slots.From, o.heardFrom(m))
	return slices.ContainsFunc(spans, func(s sim.Span) bool { return s.From <= slots.From && slots.To <= s.To })
}

// heardFrom is the slot from which a site has had time to hear a multiplexer and trust it.
func (o *oracle) heardFrom(m *sim.Multiplexer) moment {
	return max(m.Starts, o.Ran.From+500*ms) + proofFrames*o.Period
}

func (o *oracle) findSoundSpans(m *sim.Multiplexer) (spans []sim.Span) {
	var stragglers moment // until when earlier frames still come
	for _, x := range o.framesOf(m) {
		if came(x) {
			stragglers = max(stragglers, x.sure)
		}
		switch last := len(spans) - 1; {
		case max(x.sure, stragglers) > x.Slot+soundTransit || x.Wild || x.newAddress || o.Release && x.sure >= x.lateFrom:
		case x.sure >= o.Ran.To && x.Slot < o.Ran.To: // the stop has cut it off
		case o.disabled(m.Paths[0], sim.Span{From: x.first, To: max(x.sure, x.leaves.To) + o.mostWait}):
		case last >= 0 && spans[last].To == x.Slot:
			spans[last].To += o.Period
		default:
			spans = append(spans, sim.Span{From: x.Slot, To: x.Slot + o.Period})
		}
	}
	return spans
}

// changeEnds is when a change of input between two frames must be over.
func (o *oracle) changeEnds(before, x *fate) moment {
	if o.Mode != sim.Switching || before == nil || before.Source == x.Source {
		return 0
	}
	ends := max(before.sure, x.sure) + o.proofTime() + 2*o.Period
	if o.steered(sim.Span{From: x.left, To: x.left + 1}) {
		return max(ends, x.left)
	}
	wentOn := slices.ContainsFunc(o.framesOf(before.Source), func(next *fate) bool { return next.Air > before.Air && next.first < ends })
	if wentOn && !o.sound(before.Source, sim.Span{From: before.Slot - o.lossWindow(), To: ends}) {
		ends += o.lossWindow() // it was left for loss or lateness
	}
	return ends
}

// wasActive reports whether the switch had to pass on a frame that lies between two
// that it did pass on.
func (o *oracle) wasActive(x, before, next *fate) bool {
	held := sim.Span{From: x.first, To: max(x.sure, x.leaves.To) + o.mostWait}
	switch {
	case o.disabled(x.Source.Paths[0], held) || o.steered(held) && (before == nil || next == nil || before.Source != next.Source):
		return false
	case o.Release && x.Source != o.Main() && x.sure > x.lateFrom:
		return false // its neighbours may only have filled gaps, and late frames fill none
	case before == nil:
		return next == nil || next.Source == x.Source && !o.disabled(o.Paths[0], sim.Span{From: x.first, To: next.left + 1})
	case next == nil || next.Source == before.Source:
		// Under --late drop another input may have been active, and all its frames late.
		return before.Source == x.Source && (!o.DropLate || next != nil && next.Air-before.Air < lateFor)
	case next.Source != x.Source || x.sure > next.ready:
		return false
	}
	// The frames that the last input missed follow from the new one, which keeps 10 s.
	inTime := !o.DropLate || o.Release && x.due.From > o.changeEnds(before, x)
	return inTime && o.sound(x.Source, sim.Span{From: x.Slot, To: next.Slot + o.Period}) && next.left < x.ready+10*time.Second
}

// hadToFill reports whether an aligned spare had, in time, a frame that the active input lacked.
func (o *oracle) hadToFill(x, before, next *fate) bool {
	if before == nil || next == nil || before.Source != next.Source || next.Source == x.Source || !aligned(x.Source, next.Source) {
		return false
	}
	needed := o.waitsUntil(next)
	if o.timed() {
		needed = x.leaves.From
	}
	return o.switchesOn("loss") && before.Run == next.Run && x.sure < needed-tolerance && !o.steered(sim.Span{From: x.first, To: next.left + 1}) &&
		o.sound(x.Source, sim.Span{From: x.Slot - o.lossWindow(), To: x.Slot + o.Period})
}

func aligned(a, b *sim.Multiplexer) bool {
	return a.FirstCount == b.FirstCount && a.Lead == b.Lead && a.Starts == b.Starts
}

func (o *oracle) allAligned() bool {
	return !slices.ContainsFunc(o.Paths, func(p *sim.Path) bool { return !aligned(p.Source, o.Main()) })
}

func (o *oracle) switchesOn(cause string) bool {
	return o.SwitchOn == "" || strings.Contains(o.SwitchOn, cause)
}

// A failure is a time in which an input has to be left if the others are sound.
type failure struct {
	cause string // as --switch-on names it
	// It began and ended with the span, and was beyond doubt at plain.
	sim.Span
	plain moment
}

// checkFailover holds the site to promise 11, and to when the switch is to move.
func (o *oracle) checkFailover() {
	if o.Mode != sim.Switching {
		return
	}
	for _, p := range o.Paths {
		frames := o.framesOf(p.Source)
		for _, f := range slices.Concat(o.silences(frames), o.latenesses(frames), o.lastingLosses(p, frames)) {
			if o.switchesOn(f.cause) && !o.steered(f.Span) {
				o.checkFailure(p.Source, f)
			}
		}
	}
	o.checkChanges()
}

// fillEnds returns until when the i-th frame on air may wait because it fills a gap of
// the input whose frame soon follows it, or 0.
func (o *oracle) fillEnds(i int) moment {
	x := o.onAir[i]
	for _, next := range o.onAir[i:min(i+proofFrames+1, len(o.onAir))] {
		if o.Mode == sim.Switching && !o.Release && next.Source != x.Source && o.fillsGap(x, next.Source) {
			return next.sure + o.mostWait + 2*o.Delay
		}
	}
	return 0
}

// fillsGap reports whether a frame may have gone out in place of one that the active
// input lacked, without a change.
func (o *oracle) fillsGap(x *fate, active *sim.Multiplexer) bool {
	slot := x.Air - active.Lead
	return !o.sound(active, sim.Span{From: slot - o.Period, To: slot + o.Period})
}

func (o *oracle) silences(frames []*fate) (failures []failure) {
	var heard moment
	byArrival := func(a, b *fate) int { return cmp.Compare(a.first, b.first) }
	for _, x := range slices.SortedStableFunc(slices.Values(sim.Only(frames, came)), byArrival) {
		if plain := heard + o.SwitchAfter() + 2*o.Period + soundTransit; heard > 0 && x.first > plain {
			failures = append(failures, failure{"silence", sim.Span{From: heard, To: x.first}, plain})
		}
		heard = max(heard, min(x.sure, x.ready+o.mostWait))
	}
	return append(failures, failure{"silence", sim.Span{From: heard, To: o.ending}, heard + o.SwitchAfter() + 2*o.Period + soundTransit})
}

func (o *oracle) latenesses(frames []*fate) (failures []failure) {
	going := false
	for _, x := range sim.Only(frames, came) {
		late := o.Release && x.ready-x.waited > x.leaves.To || !o.Stamped && x.ready-x.waited > x.Slot+soundTransit+o.SwitchAfter()
		switch {
		case late && going:
			failures[len(failures)-1].To = min(x.ready, x.Slot+o.lossWindow())
		case late:
			failures = append(failures, failure{"late", sim.Span{From: x.ready, To: x.ready}, x.sure + lateFor + 3*o.Period + o.mostWait})
		}
		going = late
	}
	return failures
}

// lastingLosses are those that cost at least 15% of the frames in each half of the window.
func (o *oracle) lastingLosses(p *sim.Path, frames []*fate) (failures []failure) {
	half := o.lossWindow() / 2
	lossy := func(from moment) bool {
		lost := sim.Only(frames, func(x *fate) bool { return sim.Span{From: from, To: from + half}.Has(x.Slot) && !came(x) })
		return int64(len(lost))*100 >= 15*o.SlotsIn(half)
	}
	for _, l := range p.Losses {
		if lossy(l.At) && lossy(l.At+half) {
			failures = append(failures, failure{"loss", sim.Span{From: l.At, To: l.At + l.Lasts - half}, l.At + 2*half + soundTransit})
		}
	}
	return failures
}

// checkFailure asks that the others' frames go out in time while an input fails.
func (o *oracle) checkFailure(failed *sim.Multiplexer, f failure) {
	others := sim.Only(o.Paths, func(p *sim.Path) bool { return p.Source != failed })
	slack := tolerance + 2*o.Delay
	for _, p := range others {
		if f.plain >= f.To || !o.sound(p.Source, sim.Span{From: f.From - o.lossWindow(), To: min(f.To, o.ending-o.Period)}) || len(o.intrusions) > 0 {
			return
		}
		// Another may be active that sends the same air time later.
		slack = max(slack, tolerance+2*o.Delay+soundTransit+(p.Source.Lead-others[0].Source.Lead).Abs()+o.Period)
	}
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		if f.cause != "silence" && x.Source != o.onAir[i].Source && x.Source == failed && x.left > f.From-o.HoldTime() && x.ready < f.plain {
			o.excuse(withinHold)
			return
		}
	}
	// A spare that is behind in air time is not asked for what lies before the failure.
	var reached moment
	for _, x := range sim.Only(o.framesOf(failed), func(x *fate) bool { return x.ready <= f.From }) {
		reached = x.Air
	}
	for _, x := range o.framesOf(others[0].Source) {
		due, latest := x.due.From, x.leaves.To
		owed := x.sure > f.plain || f.cause == "silence" && x.sure > f.From+soundTransit && (!o.DropLate || due > f.plain)
		if !owed || x.Air < reached || x.sure+o.SwitchAfter()+2*o.Period+slack > f.To || o.Delay > 0 && o.DropLate {
			continue
		}
		by := max(f.plain, x.sure, latest) + slack
		before, next := neighbours(o.onAir, x)
		if !o.wasFilled(before, x) && !slices.ContainsFunc([]*fate{before, next}, func(sent *fate) bool { return o.standsIn(sent, x) && sent.left <= by }) {
			o.fail("no change on "+f.cause, by, "%s failed %v, but neither %v, ready at %s, nor another for its air time had left by %s",
				failed.Name, f.Span, x.Frame, sim.Clock(x.sure), sim.Clock(by))
		}
	}
}
