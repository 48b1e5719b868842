package site

import (
	"slices"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/internal/sim"
)

// checkChanges judges when the air leaves the main under --switch, and when it comes back.
func (o *oracle) checkChanges() {
	main, stretch := o.Main(), 0 // where the frames of the source on air began
	for i := 1; i < len(o.onAir); i++ {
		before, x := o.onAir[i-1], o.onAir[i]
		switch {
		case x.Source.Intruder || before.Source.Intruder:
		case before.Source == main && x.Source != main:
			o.checkLeaving(before, x)
		case before.Source != main && x.Source == main:
			o.checkSuperFrame(before, x)
			if stretch > 0 {
				o.checkHold(o.onAir[stretch:i], x)
			}
		case x.Source != main:
			o.checkStaying(x)
		}
		if (x.Source == main) != (before.Source == main) {
			stretch = i
		}
	}
}

func (o *oracle) checkLeaving(before, x *fate) {
	lately := sim.Span{From: before.Slot - o.lossWindow(), To: max(x.Slot, before.Slot) + o.proofTime()}
	if !o.fillsGap(before, x.Source) && o.sound(o.Main(), lately) && !o.steered(lately) && lately.To > o.heardFrom(o.Main()) {
		o.fail("needless change", x.left, "%v followed %v, although the main was sound", x.Frame, before.Frame)
	}
}

// checkStaying asks for a return to a main that has worked for --hold. Without timed release
// that is left open if the main is far behind in air time, since the flow would have a hole.
func (o *oracle) checkStaying(x *fate) {
	main := o.Main()
	worked := sim.Span{From: x.Slot - o.HoldTime() - max(2500*ms, 15*o.Period), To: max(x.Slot, x.Air-main.Lead) + 2*o.Period}
	farBehind := !o.Release && x.Source.Lead > main.Lead
	if len(o.intrusions) == 0 && !farBehind && worked.From > o.heardFrom(main) && !o.steered(worked) && o.sound(main, worked) {
		o.fail("no return", x.ready, "%v went out, although the main had been sound %v", x.Frame, worked)
	}
}

// checkHold asks that a sound spare, once it has taken over, keeps the air until the main has
// worked for --hold. x is the main's frame that ends the spare's stretch.
func (o *oracle) checkHold(stretch []*fate, x *fate) {
	first, last := stretch[0], stretch[len(stretch)-1]
	kept := sim.Span{From: first.Slot - o.Period, To: x.left + o.proofTime()}
	if o.Has(sim.Forcing, sim.Disabling) || len(o.intrusions) > 0 || len(stretch) < proofFrames || !o.sound(first.Source, kept) || !o.sound(last.Source, kept) {
		return
	}
	// The spare may only have filled a gap, unless the main had been gone for too long for that,
	// or the spare went on where the main had the frames.
	frames := sim.Only(o.framesOf(o.Main()), func(y *fate) bool { return y.Air > first.Air-o.Period && y.Air <= x.Air })
	back := frames[slices.IndexFunc(frames, func(y *fate) bool { return y == x || y.ready <= y.Slot+soundTransit || o.timed() && y.ready < y.due.To })]
	longGone := o.switchesOn("silence") && back.Air-first.Air > o.margin()+o.proofTime()+o.lossWindow() && !slices.ContainsFunc(frames, func(y *fate) bool {
		return y.Air < back.Air && y.ready < back.ready-soundTransit
	})
	wentOn := slices.ContainsFunc(frames, func(y *fate) bool {
		return (y.Air-last.Air).Abs() < o.Period && o.sound(y.Source, sim.Span{From: y.Slot - o.Period, To: y.Slot + o.Period}) && y.sure < last.left
	})
	if earliest := min(back.Slot, back.Air-first.Lead) + o.HoldTime() - 2*o.Period - soundTransit; (longGone || wentOn) && x.left < earliest {
		o.fail("no hold", x.left, "%v took the air back from a sound spare, although the main had worked only since %s", x.Frame, sim.Clock(back.Slot))
	}
}

// checkSuperFrame asks that a planned change back to the main opens a super frame, or DAB's
// cycle of phases.
func (o *oracle) checkSuperFrame(before, x *fate) {
	around := sim.Span{From: min(before.Slot, x.Slot) - o.lossWindow(), To: min(max(before.Slot, x.Slot)+o.proofTime(), o.ending)}
	// The main's frame may only fill a gap that a late one has left, or be its last.
	planned := o.sound(before.Source, around) && o.sound(before.Source, sim.Span{From: before.Slot - o.HoldTime(), To: around.To}) &&
		o.sound(x.Source, sim.Span{From: x.Slot - o.HoldTime(), To: around.To}) && before.Slot > o.heardFrom(o.Main())+o.proofTime()
	ranOut := before.Slot+o.Period >= o.Ending
	if planned && !ranOut && !o.steered(around) && x.Count%o.Cycle != 0 {
		o.fail("change inside a super frame", x.left, "%v, number %d of %d, followed %v", x.Frame, x.Count%o.Cycle, o.Cycle, before.Frame)
	}
}

// returnEnds returns until when a spare's frame may wait for the main's, or 0. Without timed
// release, a return to a main that is behind has to hold one back, and the main may fail just then.
func (o *oracle) returnEnds(x *fate) moment {
	if o.Mode != sim.Switching || o.timed() || x.Source == o.Main() || x.Source.Intruder {
		return 0
	}
	slot := x.Air - o.Main().Lead
	recent := sim.Only(o.framesOf(o.Main()), func(y *fate) bool { return y.ready <= x.sure+soundTransit && y.ready > x.sure-o.SwitchAfter() })
	if len(recent) == 0 || recent[len(recent)-1].Air >= x.Air && recent[len(recent)-1].sure <= x.sure {
		return 0
	}
	newest := recent[len(recent)-1]
	ahead := slot - newest.Slot + o.Period/2
	ahead = (ahead - seqnum.Mod(ahead, o.Period)) / o.Period
	if o.Cycle > 0 && (newest.Count+int64(ahead))%o.Cycle != 0 {
		return 0
	}
	o.excuse(awaitsReturn)
	return newest.sure + ahead*o.Period + soundTransit
}
