package site

import (
	"slices"
	"strings"
	"time"
)

const (
	// soundTransit is the longest that a frame of a sound input takes.
	soundTransit = 200 * ms
	// lateFor is how long all frames of an input must be late before it is left.
	lateFor = time.Second
)

// lossWindow is the time within which an input with lasting loss is left.
func (o *oracle) lossWindow() time.Duration { return max(2*time.Second, 40*o.period) }

// sound reports whether a multiplexer's input gave no cause at all to be left: each
// frame of those slots came, promptly and in time, and from one run and address.
func (o *oracle) sound(m *multiplexer, slots span) bool {
	if o.soundSpans == nil {
		o.soundSpans = map[*multiplexer][]span{}
	}
	spans, known := o.soundSpans[m]
	if !known {
		spans = o.findSoundSpans(m)
		o.soundSpans[m] = spans
	}
	slots.from = max(slots.from, o.heardFrom(m))
	return slices.ContainsFunc(spans, func(s span) bool { return s.from <= slots.from && slots.to <= s.to })
}

// heardFrom is the slot from which a site has had time to hear a multiplexer and trust it.
func (o *oracle) heardFrom(m *multiplexer) moment {
	return max(m.starts, o.ran.from+500*ms) + proofFrames*o.period
}

func (o *oracle) findSoundSpans(m *multiplexer) (spans []span) {
	var stragglers moment // until when earlier frames still come
	for _, x := range o.framesOf(m) {
		if came(x) {
			stragglers = max(stragglers, x.sure)
		}
		switch last := len(spans) - 1; {
		case max(x.sure, stragglers) > x.slot+soundTransit || x.wild || x.newAddress || o.release && x.sure >= x.lateFrom:
		case o.disabled(m.paths[0], span{x.first, max(x.sure, x.leaves.to) + o.mostWait}):
		case last >= 0 && spans[last].to == x.slot:
			spans[last].to += o.period
		default:
			spans = append(spans, span{x.slot, x.slot + o.period})
		}
	}
	return spans
}

// changeEnds is when a change of input between two frames must be over.
func (o *oracle) changeEnds(before, x *fate) moment {
	if o.mode != switching || before == nil || before.source == x.source {
		return 0
	}
	ends := max(before.sure, x.sure) + o.proofTime() + 2*o.period
	if o.steered(span{x.left, x.left + 1}) {
		return max(ends, x.left)
	}
	wentOn := slices.ContainsFunc(o.framesOf(before.source), func(next *fate) bool { return next.air > before.air && next.first < ends })
	if wentOn && !o.sound(before.source, span{before.slot - o.lossWindow(), ends}) {
		ends += o.lossWindow() // it was left for loss or lateness
	}
	return ends
}

// wasActive reports whether the switch had to pass on a frame that lies between two
// that it did pass on.
func (o *oracle) wasActive(x, before, next *fate) bool {
	held := span{x.first, max(x.sure, x.leaves.to) + o.mostWait}
	switch {
	case o.disabled(x.source.paths[0], held) || o.steered(held) && (before == nil || next == nil || before.source != next.source):
		return false
	case o.release && x.source != o.main() && x.sure > x.lateFrom:
		return false // its neighbours may only have filled gaps, and late frames fill none
	case before == nil:
		return next == nil || next.source == x.source && !o.disabled(o.paths[0], span{x.first, next.left + 1})
	case next == nil || next.source == before.source:
		// Under --late drop another input may have been active, and all its frames late.
		return before.source == x.source && (!o.dropLate || next != nil && next.air-before.air < lateFor)
	case next.source != x.source || x.sure > next.ready:
		return false
	}
	// The frames that the last input missed follow from the new one, which keeps 10 s.
	inTime := !o.dropLate || o.release && x.due.from > o.changeEnds(before, x)
	return inTime && o.sound(x.source, span{x.slot, next.slot + o.period}) && next.left < x.ready+10*time.Second
}

// hadToFill reports whether an aligned spare had, in time, a frame that the active input lacked.
func (o *oracle) hadToFill(x, before, next *fate) bool {
	if before == nil || next == nil || before.source != next.source || next.source == x.source || !aligned(x.source, next.source) {
		return false
	}
	needed := o.waitsUntil(next)
	if o.timed() {
		needed = x.leaves.from
	}
	return o.switchesOn("loss") && before.run == next.run && x.sure < needed-tolerance && !o.steered(span{x.first, next.left + 1}) &&
		o.sound(x.source, span{x.slot - o.lossWindow(), x.slot + o.period})
}

func aligned(a, b *multiplexer) bool {
	return a.firstCount == b.firstCount && a.lead == b.lead && a.starts == b.starts
}

func (o *oracle) allAligned() bool {
	return !slices.ContainsFunc(o.paths, func(p *path) bool { return !aligned(p.source, o.main()) })
}

func (o *oracle) switchesOn(cause string) bool {
	return o.switchOn == "" || strings.Contains(o.switchOn, cause)
}

// A failure is a time in which an input has to be left if the others are sound.
type failure struct {
	cause string // as --switch-on names it
	// It began and ended with the span, and was beyond doubt at plain.
	span
	plain moment
}

// checkFailover holds the site to promise 11, and to when the switch is to move.
func (o *oracle) checkFailover() {
	if o.mode != switching {
		return
	}
	for _, p := range o.paths {
		frames := o.framesOf(p.source)
		for _, f := range slices.Concat(o.silences(frames), o.latenesses(frames), o.lastingLosses(p, frames)) {
			if o.switchesOn(f.cause) && !o.steered(f.span) {
				o.checkFailure(p.source, f)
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
		if o.mode == switching && !o.release && next.source != x.source && o.fillsGap(x, next.source) {
			return next.sure + o.mostWait + 2*o.delay
		}
	}
	return 0
}

// fillsGap reports whether a frame may have gone out in place of one that the active
// input lacked, without a change.
func (o *oracle) fillsGap(x *fate, active *multiplexer) bool {
	slot := x.air - active.lead
	return !o.sound(active, span{slot - o.period, slot + o.period})
}

func (o *oracle) silences(frames []*fate) (failures []failure) {
	var heard moment
	for _, x := range only(frames, came) {
		if plain := heard + o.switchAfter() + 2*o.period + soundTransit; heard > 0 && x.first > plain {
			failures = append(failures, failure{"silence", span{heard, x.first}, plain})
		}
		heard = max(heard, min(x.sure, x.ready+o.mostWait))
	}
	return append(failures, failure{"silence", span{heard, o.ending}, heard + o.switchAfter() + 2*o.period + soundTransit})
}

func (o *oracle) latenesses(frames []*fate) (failures []failure) {
	going := false
	for _, x := range only(frames, came) {
		late := o.release && x.ready-x.waited > x.leaves.to || !o.stamped && x.ready-x.waited > x.slot+soundTransit+o.switchAfter()
		switch {
		case late && going:
			failures[len(failures)-1].to = min(x.ready, x.slot+o.lossWindow())
		case late:
			failures = append(failures, failure{"late", span{x.ready, x.ready}, x.sure + lateFor + 3*o.period + o.mostWait})
		}
		going = late
	}
	return failures
}

// lastingLosses are those that cost at least 15% of the frames in each half of the window.
func (o *oracle) lastingLosses(p *path, frames []*fate) (failures []failure) {
	half := o.lossWindow() / 2
	lossy := func(from moment) bool {
		lost := only(frames, func(x *fate) bool { return span{from, from + half}.has(x.slot) && !came(x) })
		return int64(len(lost))*100 >= 15*o.slotsIn(half)
	}
	for _, l := range p.losses {
		if lossy(l.at) && lossy(l.at+half) {
			failures = append(failures, failure{"loss", span{l.at, l.at + l.lasts - half}, l.at + 2*half + soundTransit})
		}
	}
	return failures
}

// checkFailure asks that the others' frames go out in time while an input fails.
func (o *oracle) checkFailure(failed *multiplexer, f failure) {
	others := only(o.paths, func(p *path) bool { return p.source != failed })
	slack := tolerance + 2*o.delay
	for _, p := range others {
		if f.plain >= f.to || !o.sound(p.source, span{f.from - o.lossWindow(), min(f.to, o.ending-o.period)}) || len(o.intrusions) > 0 {
			return
		}
		// Another may be active that sends the same air time later.
		slack = max(slack, tolerance+2*o.delay+soundTransit+(p.source.lead-others[0].source.lead).Abs()+o.period)
	}
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		if f.cause != "silence" && x.source != o.onAir[i].source && x.source == failed && x.left > f.from-o.holdTime() && x.ready < f.plain {
			o.excuse(withinHold)
			return
		}
	}
	// A spare that is behind in air time is not asked for what lies before the failure.
	var reached moment
	for _, x := range only(o.framesOf(failed), func(x *fate) bool { return x.ready <= f.from }) {
		reached = x.air
	}
	for _, x := range o.framesOf(others[0].source) {
		due, latest := x.due.from, x.leaves.to
		owed := x.sure > f.plain || f.cause == "silence" && x.sure > f.from+soundTransit && (!o.dropLate || due > f.plain)
		if !owed || x.air < reached || x.sure+o.switchAfter()+2*o.period+slack > f.to || o.delay > 0 && o.dropLate {
			continue
		}
		by := max(f.plain, x.sure, latest) + slack
		before, next := neighbours(o.onAir, x)
		if !o.wasFilled(before, x) && !slices.ContainsFunc([]*fate{before, next}, func(sent *fate) bool { return o.standsIn(sent, x) && sent.left <= by }) {
			o.fail("no change on "+f.cause, by, "%s failed %v, but neither %v, ready at %s, nor another for its air time had left by %s",
				failed.name, f.span, x.frame, clock(x.sure), clock(by))
		}
	}
}
