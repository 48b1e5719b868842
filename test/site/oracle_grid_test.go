package site

import (
	"bytes"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// gridChecks take the place of checks under --grid, where no frame leaves as it came.
var gridChecks = []func(*oracle, []slotOut){
	(*oracle).checkRun, (*oracle).checkSlots, (*oracle).checkSlotTimes, (*oracle).checkFeedIsUsed, (*oracle).checkStandby,
}

func (o *oracle) judgeGrid() {
	var out []slotOut
	for _, d := range o.Departures {
		p, _ := o.PlaceOf(d.Bytes)
		x := slotOut{Departure: d, Place: p, slot: int64(o.sinceEpoch(p.Stamp) / o.Period), isStandby: bytes.Contains(d.Bytes, []byte("DCP-STBY"))}
		onGrid := p.Stamp != sim.Never && o.sinceEpoch(p.Stamp)%o.Period == 0 &&
			p.Seq == uint16(x.slot) && p.Counter == x.slot%o.CounterModulus && p.Phase == x.slot%o.Cycle
		switch {
		case onGrid:
			out = append(out, x)
		case o.Standby || !o.Has(sim.BadStamps):
			o.fail("off the grid", d.At, "%v has left as %+v", d.Frame, p)
		}
	}
	for _, check := range gridChecks {
		check(o, out)
	}
}

// sinceEpoch returns a stamp as the packet has it.
func (o *oracle) sinceEpoch(stamp moment) time.Duration {
	return o.Dawn().Sub(sim.Year2000) + sim.LeapSeconds*time.Second + stamp%sim.Never
}

// ownSlot is the first slot of a frame's phase that is at most 1.5 ms before its stamp.
func (o *oracle) ownSlot(f *sim.Frame) int64 {
	slot := o.SlotsIn(o.sinceEpoch(f.Slot+f.Lead) - 1500*time.Microsecond)
	for slot%o.Cycle != f.Count%o.Cycle {
		slot++
	}
	return slot
}

// slotDue returns from when until when a slot may be due, by every error that the site's clock has had.
func (o *oracle) slotDue(slot int64) sim.Span {
	at := time.Duration(slot)*o.Period - o.sinceEpoch(0) + o.Offset
	due := sim.Span{From: at, To: at}
	for _, e := range o.EventsOf(sim.ClockStep, sim.Retiming) {
		by := e.By
		if e.Kind == sim.ClockStep {
			by = -by
		}
		due = sim.Span{From: due.From + min(by, 0), To: due.To + max(by, 0)}
	}
	return due
}

// checkRun allows no slot to leave twice and, with a standby programme, none to be left out.
func (o *oracle) checkRun(out []slotOut) {
	// Without one, a site follows a sender whose clock is far behind.
	followsClocks := !o.Standby && slices.ContainsFunc(o.Events, func(e sim.Event) bool { return e.By.Abs() > 10*time.Second || e.Kind == sim.Replay })
	for i := 1; i < len(out); i++ {
		before, x := out[i-1], out[i]
		switch step := x.slot - before.slot; {
		case step < 1 && (!followsClocks || time.Duration(-step)*o.Period < 9*time.Second):
			o.failRaw(backwards, x.At, "%v follows %v", x, before)
		case step > 1 && o.Standby:
			o.fail("gap", x.At, "%v follows %v", x, before)
		}
	}
	if !o.Standby || o.Ran.To < o.Ran.From+6*time.Second {
		return
	}
	start := o.Ran.From
	for _, e := range o.EventsOf(sim.Disabling) {
		if len(out) > 0 && e.At < out[0].At {
			start = max(start, e.Span().To) // the order has discarded the frames that the site was to begin with
		}
	}
	if len(out) == 0 || out[0].At > start+o.margin()+2*time.Second+time.Duration(o.Cycle+1)*o.Period {
		o.fail("gap", o.Ran.From, "the site has not begun to send")
	} else if last := out[len(out)-1]; o.slotDue(last.slot+1).To < o.Ran.To-tolerance {
		o.fail("gap", last.At, "%v is the last, and the site ran until %s", last, sim.Clock(o.Ran.To))
	}
}

// checkSlots holds each real frame to the slot that its own stamp gives it.
func (o *oracle) checkSlots(out []slotOut) {
	gone := map[uint32]bool{}
	for _, x := range out {
		switch f := x.Frame; {
		case f == nil:
		case f.Stray:
			o.failRaw(strayOnAir, x.At, "%v", x)
		case gone[f.ID] && !f.Replay:
			o.failRaw(twice, x.At, "%v", x)
		case x.slot != o.ownSlot(f) && !f.Wild && !o.followsJump(f):
			o.fail("wrong slot", x.At, "%v belongs %d slots later", x, o.ownSlot(f)-x.slot)
		default:
			gone[f.ID] = true
			o.raw[framesOut]++
			if f.Source != o.Main() && !f.Source.Intruder {
				o.raw[spareOnAir]++
			}
		}
	}
}

// followsJump reports whether a frame may come before its timeline is borne out, and so be
// placed by the frames before it.
func (o *oracle) followsJump(f *sim.Frame) bool {
	came := sim.Only(o.framesOf(f.Source), func(x *fate) bool { return x.Slot < f.Slot && x.ready <= o.fateOf(f).ready })
	return slices.ContainsFunc(came[max(len(came)-proofFrames, 0):], func(x *fate) bool {
		return x.Wild || x.Stamp-time.Duration(x.Count)*o.Period != f.Stamp-time.Duration(f.Count)*o.Period
	})
}

// checkSlotTimes allows no slot to leave early and, with a standby programme, none late.
func (o *oracle) checkSlotTimes(out []slotOut) {
	// A site that has stood still reads its sockets before it gives a slot away.
	const reading = 25 * ms
	for _, x := range out {
		switch due := o.slotDue(x.slot); {
		case !o.Release || !o.Standby && o.Has(sim.BadStamps):
		case x.At < due.From-tolerance:
			o.failRaw(early, x.At, "%v was due at %s", x, sim.Clock(due.From))
		case o.Standby && x.At > due.To+tolerance+reading:
			o.fail("held", x.At, "%v was due at %s", x, sim.Clock(due.To))
		}
	}
}

// inTime reports whether every receiver has had a good frame before its slot was due.
func (o *oracle) inTime(x *fate) bool {
	return !x.Wild && !x.Replay && x.sure < o.slotDue(o.ownSlot(x.Frame)).From-tolerance && !x.newAddress
}

// mayShun reports whether the day gives the site a reason to leave good frames out.
func (o *oracle) mayShun() bool { return o.Has(sim.Forcing, sim.Disabling, sim.Intrusion) }

// checkFeedIsUsed allows nothing of the site's own in place of a frame that carries on from the last.
func (o *oracle) checkFeedIsUsed(out []slotOut) {
	for i := 1; i < len(out) && o.Release && !o.mayShun(); i++ {
		before, x := out[i-1], out[i]
		if before.Frame == nil || before.Frame.Stray || x.Frame != nil && x.slot == before.slot+1 || x.At > o.Ran.To || before.Frame.Source != o.Main() && o.Mode == sim.Switching {
			continue
		}
		frames := o.framesOf(before.Frame.Source)
		next := slices.Index(frames, o.fateOf(before.Frame)) + 1
		if next < len(frames) && frames[next].Run == before.Frame.Run && o.ownSlot(frames[next].Frame) == before.slot+1 && o.inTime(frames[next]) && !o.followsJump(frames[next].Frame) {
			o.fail("frame unused", x.At, "%v follows %v, although %v had come", x, before, frames[next].Frame)
		}
	}
}

// checkStandby holds the programme to its turn: after the fillers, and until the feed has worked for the hold time.
func (o *oracle) checkStandby(out []slotOut) {
	var fillers, played int
	var hadSDC bool
	overdue := o.slotsOfSteadyFeed()
	for i, x := range out {
		switch {
		case x.isStandby:
			if played == 0 && hadSDC && fillers < o.Fill {
				o.fail("needless standby", x.At, "%v follows only %d fillers", x, fillers)
			}
			if overdue[x.slot] && x.At < o.Ran.To {
				o.fail("needless standby", x.At, "%v, although the feed has worked for longer than the hold time", x)
			}
			if played == 0 && x.At < o.Ran.To-dusk/4 && !slices.ContainsFunc(o.Alarms, func(a sim.CriticalAlarm) bool { return a.Kind == "standby" }) {
				o.fail("no alarm", x.At, "%v", x)
			}
			played++
			o.raw[standbyOut]++
		case x.Frame == nil:
			fillers++
			o.raw[fillersOut]++
			if fillers > o.Fill || played > 0 {
				o.fail("needless filler", x.At, "%v is number %d", x, fillers)
			}
		default:
			if played > 0 && (x.Phase != 0 || int64(played) < o.SlotsIn(o.HoldTime())) {
				o.fail("hasty return", x.At, "%v follows %d frames of %v", x, played, out[i-1])
			}
			fillers, played, hadSDC = 0, 0, hadSDC || x.HasSDC || o.System == sim.DAB
		}
	}
}

// slotsOfSteadyFeed returns the slots by which the main has been flawless for the hold time, and
// for as long again as its proof and the next super frame may take.
func (o *oracle) slotsOfSteadyFeed() map[int64]bool {
	steady := map[int64]bool{}
	enough := o.SlotsIn(o.HoldTime()+o.proofTime()) + o.Cycle + proofFrames
	var streak, last int64
	for _, x := range o.framesOf(o.Main()) {
		slot := o.ownSlot(x.Frame)
		streak++
		if slot != last+1 || !o.inTime(x) || o.mayShun() {
			streak = 0
		}
		last, steady[slot] = slot, streak > enough
	}
	return steady
}
