package site

import "slices"

// checkChanges judges when the air leaves the main under --switch, and when it comes back.
func (o *oracle) checkChanges() {
	main, stretch := o.main(), 0 // where the frames of the source on air began
	for i := 1; i < len(o.onAir); i++ {
		before, x := o.onAir[i-1], o.onAir[i]
		switch {
		case x.source.intruder || before.source.intruder:
		case before.source == main && x.source != main:
			o.checkLeaving(before, x)
		case before.source != main && x.source == main:
			o.checkSuperFrame(before, x)
			if stretch > 0 {
				o.checkHold(o.onAir[stretch:i], x)
			}
		case x.source != main:
			o.checkStaying(x)
		}
		if (x.source == main) != (before.source == main) {
			stretch = i
		}
	}
}

func (o *oracle) checkLeaving(before, x *fate) {
	lately := span{before.slot - o.lossWindow(), max(x.slot, before.slot) + o.proofTime()}
	if !o.fillsGap(before, x.source) && o.sound(o.main(), lately) && !o.steered(lately) && lately.to > o.heardFrom(o.main()) {
		o.fail("needless change", x.left, "%v followed %v, although the main was sound", x.frame, before.frame)
	}
}

// checkStaying asks for a return to a main that has worked for --hold. Without timed release
// that is left open if the main is far behind in air time, since the flow would have a hole.
func (o *oracle) checkStaying(x *fate) {
	main := o.main()
	worked := span{x.slot - o.holdTime() - max(2500*ms, 15*o.period), max(x.slot, x.air-main.lead) + 2*o.period}
	farBehind := !o.release && x.source.lead > main.lead
	if len(o.intrusions) == 0 && !farBehind && worked.from > o.heardFrom(main) && !o.steered(worked) && o.sound(main, worked) {
		o.fail("no return", x.ready, "%v went out, although the main had been sound %v", x.frame, worked)
	}
}

// checkHold asks that a sound spare, once it has taken over, keeps the air until the main has
// worked for --hold. x is the main's frame that ends the spare's stretch.
func (o *oracle) checkHold(stretch []*fate, x *fate) {
	first, last := stretch[0], stretch[len(stretch)-1]
	if o.has(forcing, disabling) || len(o.intrusions) > 0 || len(stretch) < proofFrames || !o.sound(first.source, span{first.slot - o.period, x.left + o.proofTime()}) {
		return
	}
	// The spare may only have filled a gap, unless the main had been gone for too long for that,
	// or the spare went on where the main had the frames.
	frames := only(o.framesOf(o.main()), func(y *fate) bool { return y.air > first.air-o.period && y.air <= x.air })
	back := frames[slices.IndexFunc(frames, func(y *fate) bool { return y == x || y.ready <= y.slot+soundTransit || o.timed() && y.ready < y.due.to })]
	longGone := o.switchesOn("silence") && back.air-first.air > o.margin()+o.proofTime()+o.lossWindow() && !slices.ContainsFunc(frames, func(y *fate) bool {
		return y.air < back.air && y.ready < back.ready-soundTransit
	})
	wentOn := slices.ContainsFunc(frames, func(y *fate) bool {
		return (y.air-last.air).Abs() < o.period && o.sound(y.source, span{y.slot - o.period, y.slot + o.period}) && y.sure < last.left
	})
	if earliest := min(back.slot, back.air-first.lead) + o.holdTime() - 2*o.period - soundTransit; (longGone || wentOn) && x.left < earliest {
		o.fail("no hold", x.left, "%v took the air back from a sound spare, although the main had worked only since %s", x.frame, clock(back.slot))
	}
}

// checkSuperFrame asks that a planned change back to the main opens a super frame, or DAB's
// cycle of phases.
func (o *oracle) checkSuperFrame(before, x *fate) {
	around := span{min(before.slot, x.slot) - o.lossWindow(), min(max(before.slot, x.slot)+o.proofTime(), o.ending)}
	// The main's frame may only fill a gap that a late one has left, or be its last.
	planned := o.sound(before.source, around) && o.sound(before.source, span{before.slot - o.holdTime(), around.to}) &&
		o.sound(x.source, span{x.slot - o.holdTime(), around.to}) && before.slot > o.heardFrom(o.main())+o.proofTime()
	if planned && !o.steered(around) && x.count%o.cycle != 0 {
		o.fail("change inside a super frame", x.left, "%v, number %d of %d, followed %v", x.frame, x.count%o.cycle, o.cycle, before.frame)
	}
}

// returnEnds returns until when a spare's frame may wait for the main's, or 0. Without timed
// release, a return to a main that is behind has to hold one back, and the main may fail just then.
func (o *oracle) returnEnds(x *fate) moment {
	if o.mode != switching || o.timed() || x.source == o.main() || x.source.intruder {
		return 0
	}
	slot := x.air - o.main().lead
	recent := only(o.framesOf(o.main()), func(y *fate) bool { return y.ready <= x.sure+soundTransit && y.ready > x.sure-o.switchAfter() })
	if len(recent) == 0 || recent[len(recent)-1].air >= x.air && recent[len(recent)-1].sure <= x.sure {
		return 0
	}
	newest := recent[len(recent)-1]
	if place := newest.count + int64((slot-newest.slot+o.period/2)/o.period); o.cycle > 0 && place%o.cycle != 0 {
		return 0
	}
	o.excuse(awaitsReturn)
	return slot + newest.sure - newest.slot + soundTransit
}
