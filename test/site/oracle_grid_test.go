package site

import (
	"bytes"
	"slices"
	"time"
)

// gridChecks take the place of checks under --grid, where no frame leaves as it came.
var gridChecks = []func(*oracle, []slotOut){
	(*oracle).checkRun, (*oracle).checkSlots, (*oracle).checkSlotTimes, (*oracle).checkFeedIsUsed, (*oracle).checkStandby,
}

func (o *oracle) judgeGrid() {
	var out []slotOut
	for _, d := range o.departures {
		p, _ := o.placeOf(d.bytes)
		x := slotOut{departure: d, place: p, slot: int64(o.sinceEpoch(p.stamp) / o.period), isStandby: bytes.Contains(d.bytes, []byte("DCP-STBY"))}
		onGrid := p.stamp != never && o.sinceEpoch(p.stamp)%o.period == 0 &&
			p.seq == uint16(x.slot) && p.counter == x.slot%o.counterModulus && p.phase == x.slot%o.cycle
		switch {
		case onGrid:
			out = append(out, x)
		case o.standby || !o.has(badStamps):
			o.fail("off the grid", d.at, "%v has left as %+v", d.frame, p)
		}
	}
	for _, check := range gridChecks {
		check(o, out)
	}
}

// sinceEpoch returns a stamp as the packet has it.
func (o *oracle) sinceEpoch(stamp moment) time.Duration {
	return o.dawn().Sub(year2000) + leapSeconds*time.Second + stamp%never
}

// ownSlot is the first slot of a frame's phase that is at most 1.5 ms before its stamp.
func (o *oracle) ownSlot(f *frame) int64 {
	slot := o.slotsIn(o.sinceEpoch(f.slot+f.lead) - 1500*time.Microsecond)
	for slot%o.cycle != f.count%o.cycle {
		slot++
	}
	return slot
}

// slotDue returns from when until when a slot may be due, by every error that the site's clock has had.
func (o *oracle) slotDue(slot int64) span {
	at := time.Duration(slot)*o.period - o.sinceEpoch(0) + o.offset
	due := span{at, at}
	for _, e := range o.eventsOf(clockStep, retiming) {
		by := e.by
		if e.kind == clockStep {
			by = -by
		}
		due = span{due.from + min(by, 0), due.to + max(by, 0)}
	}
	return due
}

// checkRun allows no slot to leave twice and, with a standby programme, none to be left out.
func (o *oracle) checkRun(out []slotOut) {
	// Without one, a site follows a sender whose clock is far behind.
	followsClocks := !o.standby && slices.ContainsFunc(o.events, func(e event) bool { return e.by.Abs() > 10*time.Second || e.kind == replay })
	for i := 1; i < len(out); i++ {
		before, x := out[i-1], out[i]
		switch step := x.slot - before.slot; {
		case step < 1 && (!followsClocks || time.Duration(-step)*o.period < 9*time.Second):
			o.failRaw(backwards, x.at, "%v follows %v", x, before)
		case step > 1 && o.standby:
			o.fail("gap", x.at, "%v follows %v", x, before)
		}
	}
	if !o.standby || o.ran.to < o.ran.from+6*time.Second {
		return
	}
	start := o.ran.from
	for _, e := range o.eventsOf(disabling) {
		if len(out) > 0 && e.at < out[0].at {
			start = max(start, e.span().to) // the order has discarded the frames that the site was to begin with
		}
	}
	if len(out) == 0 || out[0].at > start+o.margin()+2*time.Second+time.Duration(o.cycle+1)*o.period {
		o.fail("gap", o.ran.from, "the site has not begun to send")
	} else if last := out[len(out)-1]; o.slotDue(last.slot+1).to < o.ran.to-tolerance {
		o.fail("gap", last.at, "%v is the last, and the site ran until %s", last, clock(o.ran.to))
	}
}

// checkSlots holds each real frame to the slot that its own stamp gives it.
func (o *oracle) checkSlots(out []slotOut) {
	gone := map[uint32]bool{}
	for _, x := range out {
		switch f := x.frame; {
		case f == nil:
		case f.stray:
			o.failRaw(strayOnAir, x.at, "%v", x)
		case gone[f.id] && !f.replay:
			o.failRaw(twice, x.at, "%v", x)
		case x.slot != o.ownSlot(f) && !f.wild && !o.followsJump(f):
			o.fail("wrong slot", x.at, "%v belongs %d slots later", x, o.ownSlot(f)-x.slot)
		default:
			gone[f.id] = true
			o.raw[framesOut]++
			if f.source != o.main() && !f.source.intruder {
				o.raw[spareOnAir]++
			}
		}
	}
}

// followsJump reports whether a frame may come before its timeline is borne out, and so be
// placed by the frames before it.
func (o *oracle) followsJump(f *frame) bool {
	came := only(o.framesOf(f.source), func(x *fate) bool { return x.slot < f.slot && x.ready <= o.fateOf(f).ready })
	return slices.ContainsFunc(came[max(len(came)-proofFrames, 0):], func(x *fate) bool {
		return x.wild || x.stamp-time.Duration(x.count)*o.period != f.stamp-time.Duration(f.count)*o.period
	})
}

// checkSlotTimes allows no slot to leave early and, with a standby programme, none late.
func (o *oracle) checkSlotTimes(out []slotOut) {
	// A site that has stood still reads its sockets before it gives a slot away.
	const reading = 25 * ms
	for _, x := range out {
		switch due := o.slotDue(x.slot); {
		case !o.release || !o.standby && o.has(badStamps):
		case x.at < due.from-tolerance:
			o.failRaw(early, x.at, "%v was due at %s", x, clock(due.from))
		case o.standby && x.at > due.to+tolerance+reading:
			o.fail("held", x.at, "%v was due at %s", x, clock(due.to))
		}
	}
}

// inTime reports whether every receiver has had a good frame before its slot was due.
func (o *oracle) inTime(x *fate) bool {
	return !x.wild && !x.replay && x.sure < o.slotDue(o.ownSlot(x.frame)).from-tolerance && !x.newAddress
}

// mayShun reports whether the day gives the site a reason to leave good frames out.
func (o *oracle) mayShun() bool { return o.has(forcing, disabling, intrusion) }

// checkFeedIsUsed allows nothing of the site's own in place of a frame that carries on from the last.
func (o *oracle) checkFeedIsUsed(out []slotOut) {
	for i := 1; i < len(out) && o.release && !o.mayShun(); i++ {
		before, x := out[i-1], out[i]
		if before.frame == nil || before.frame.stray || x.frame != nil && x.slot == before.slot+1 || x.at > o.ran.to || before.frame.source != o.main() && o.mode == switching {
			continue
		}
		frames := o.framesOf(before.frame.source)
		next := slices.Index(frames, o.fateOf(before.frame)) + 1
		if next < len(frames) && frames[next].run == before.frame.run && o.ownSlot(frames[next].frame) == before.slot+1 && o.inTime(frames[next]) && !o.followsJump(frames[next].frame) {
			o.fail("frame unused", x.at, "%v follows %v, although %v had come", x, before, frames[next].frame)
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
			if played == 0 && hadSDC && fillers < o.fill {
				o.fail("needless standby", x.at, "%v follows only %d fillers", x, fillers)
			}
			if overdue[x.slot] && x.at < o.ran.to {
				o.fail("needless standby", x.at, "%v, although the feed has worked for longer than the hold time", x)
			}
			if played == 0 && x.at < o.ran.to-dusk/4 && !slices.ContainsFunc(o.alarms, func(a criticalAlarm) bool { return a.kind == "standby" }) {
				o.fail("no alarm", x.at, "%v", x)
			}
			played++
			o.raw[standbyOut]++
		case x.frame == nil:
			fillers++
			o.raw[fillersOut]++
			if fillers > o.fill || played > 0 {
				o.fail("needless filler", x.at, "%v is number %d", x, fillers)
			}
		default:
			if played > 0 && (x.phase != 0 || int64(played) < o.slotsIn(o.holdTime())) {
				o.fail("hasty return", x.at, "%v follows %d frames of %v", x, played, out[i-1])
			}
			fillers, played, hadSDC = 0, 0, hadSDC || x.hasSDC || o.system == dab
		}
	}
}

// slotsOfSteadyFeed returns the slots by which the main has been flawless for the hold time, and
// for as long again as its proof and the next super frame may take.
func (o *oracle) slotsOfSteadyFeed() map[int64]bool {
	steady := map[int64]bool{}
	enough := o.slotsIn(o.holdTime()+o.proofTime()) + o.cycle + proofFrames
	var streak, last int64
	for _, x := range o.framesOf(o.main()) {
		slot := o.ownSlot(x.frame)
		streak++
		if slot != last+1 || !o.inTime(x) || o.mayShun() {
			streak = 0
		}
		last, steady[slot] = slot, streak > enough
	}
	return steady
}
