package playout

import (
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// longestCatchUp is how far behind the clock a run may fall, as in a freeze or at a step,
	// and still send every slot. longestFileGap is the like for a gap in a recording.
	longestCatchUp = 10 * time.Second
	longestFileGap = time.Hour
	// longestBurst is how many deliveries one call of Play makes for a run that is behind.
	longestBurst = 256
	// compareEvery is how many slots lie between two comparisons of feed and standby programme.
	compareEvery = 10
)

// A reserve is what the cursor knows of the standby programme.
type reserve struct {
	// playing means that the programme is on air.
	playing bool
	// The feed could have had the air from the slot goodSince on. It last had a frame for supplied.
	goodSince, supplied mdi.Slot
}

// PlaysStandby reports whether the standby programme is on air.
func (b *Buffer) PlaysStandby() bool { return b.playing }

// standsBy reports whether each slot of a run gets a frame, come what may.
func (b *Buffer) standsBy() bool { return b.Standby != nil && b.run.going }

// keepsRun reports whether advanceRun takes the place of advance. It begins a run by the clock
// if no feed has done so.
func (b *Buffer) keepsRun() bool {
	if b.Standby == nil || b.urgency == delivery.Flushing {
		return false
	}
	if _, usable := b.Schedule.Due(b.run.airOf(b.run.next)); b.Schedule.Stamps && !usable {
		b.run = run{} // the clock is far behind it
	}
	if !b.run.going && b.Schedule.Stamps && b.urgency < delivery.Draining && !b.feedIsComing() && b.waited(b.leftAt+startTime) {
		b.beginRun()
	}
	return b.run.going
}

// feedIsComing takes no stray for a feed.
func (b *Buffer) feedIsComing() bool {
	return slices.ContainsFunc(b.lines, func(l *line) bool {
		return l.current.front() != nil && (b.usable(l) || !b.waited(b.silentAt(l.current)))
	})
}

func (b *Buffer) holdsFrames() bool {
	return slices.ContainsFunc(b.lines, func(l *line) bool { return l.current.front() != nil })
}

// missesStart reports whether a frame would begin a run behind the clock.
func (b *Buffer) missesStart(f *frame) bool {
	return b.Standby != nil && !b.run.going && b.Schedule.Stamps && (f.late || b.isOverdue(f))
}

// spoilsEnd reports whether a frame would break the run as the buffer is emptied.
func (b *Buffer) spoilsEnd(f *frame) bool {
	if b.urgency != delivery.Flushing || !b.standsBy() || !b.Schedule.Stamps {
		return false
	}
	_, ofRun := b.slotsAhead(&f.place)
	return !ofRun
}

func (b *Buffer) isOverdue(f *frame) bool {
	due, usable := b.Schedule.Due(f.air)
	return usable && b.now-due > readingTime
}

// beginRun begins with the standby programme's first slot that is not past.
func (b *Buffer) beginRun() {
	x := axis{b.Standby.Period, tick(b.leapSeconds())*time.Second - b.Schedule.Leaps}
	if b.run.going {
		x.ahead = b.run.ahead
	}
	b.run = run{going: true, axis: x, next: mdi.Slot((b.Schedule.DueNow()+x.ahead)/x.period) + 1}
	b.reserve = reserve{playing: true}
	b.fillable = false
	b.model.Time = b.Schedule.Time(b.now)
}

func (b *Buffer) leapSeconds() int {
	if b.OnGrid.KnowsLeaps {
		return b.OnGrid.LeapSeconds
	}
	return b.Standby.LeapSeconds
}

// advanceRun gives the next slot a frame if its time has come, and reports whether anything has moved.
func (b *Buffer) advanceRun() bool {
	var o offer
	if b.active != nil {
		if f := b.active.current.front(); f != nil && b.settleMisfit(f) {
			return true
		}
		o = b.bestOffer()
	}
	due := b.slotDue(&o)
	if len(b.out) >= longestBurst {
		b.wake = b.now
		return false
	}
	if !b.reached(due) {
		return false
	}
	if o.frame != nil && o.ahead == 1 && (o.frame.track.line == b.active || o.from <= b.now) {
		if b.givesWay(o.frame, b.hold()) {
			b.send(&o)
			return true
		}
	} else if !b.playing && (!b.waited(due) || !b.decided()) {
		return false
	}
	switch {
	case b.Schedule.Stamps && (b.now-due > longestCatchUp || b.run.period != b.Standby.Period && !b.mayFill()):
		b.beginRun()
	case b.mayFill():
		b.sendFiller(&o)
	default:
		b.sendStandby()
	}
	return true
}

func (b *Buffer) mayFill() bool { return !b.playing && b.fillable && b.fillers < b.Fill }

// slotDue returns when the next slot is to go out. Without a clock, that is with the frame behind it.
func (b *Buffer) slotDue(o *offer) tick {
	switch {
	case b.urgency >= delivery.Draining && !b.holdsFrames():
		return never
	case b.Schedule.Stamps:
		due, _ := b.Schedule.Due(b.run.airOf(b.run.next))
		return due
	case o.frame == nil:
		return never
	}
	return max(o.due-tick(o.ahead-1)*b.run.period, min(o.from, o.due+b.Wait))
}

// settleMisfit takes a frame that the run cannot reach out of the way, when its time has come. A
// source of such frames gets the air, at the cost of a jump, once it is plain that it has no better.
func (b *Buffer) settleMisfit(f *frame) (settled bool) {
	slots, ofRun := b.slotsAhead(&f.place)
	if !b.Schedule.Stamps && slots > 1 {
		ofRun = ofRun && tick(slots)*f.period <= longestFileGap && f.period == b.Standby.Period
	}
	if ofRun || !b.reached(b.due(f)) {
		return false
	}
	if !b.Schedule.Stamps || !b.playing && f.aside || b.playing && !f.aside && !f.late && b.givesWay(f, max(b.hold(), keptFor)) {
		b.send(&offer{frame: f, due: b.due(f), distance: distance{places: 1 + int64(b.fillers), basis: bySuccession}})
	} else {
		b.discard(f.track, delivery.Unneeded)
	}
	return true
}

// givesWay notes that the feed has a frame for now, and reports whether that is to go out. After
// the standby programme, the feed must have needed none for the hold time.
func (b *Buffer) givesWay(f *frame, hold tick) bool {
	if !b.playing {
		return true
	}
	allowed := tick(b.Fill+1) * b.run.period
	if _, ofRun := b.slotsAhead(&f.place); !ofRun {
		allowed += b.silence(f.period) // it has no slots to be counted in
	}
	if tick(b.run.next-b.supplied)*b.run.period > allowed {
		b.goodSince = b.run.next
	}
	b.supplied = b.run.next
	b.playing = f.phase != 0 || tick(b.run.next-b.goodSince)*b.run.period < hold
	return !b.playing
}

func (b *Buffer) sendStandby() {
	if !b.playing {
		b.reserve = reserve{playing: true}
	}
	p := b.Standby.Packet(b.run.next, b.leapSeconds())
	due, timed := b.Schedule.Due(b.run.airOf(b.run.next))
	b.run.next++
	b.run.layout = ""
	b.fillers++
	b.fillable = false
	// In a recording it keeps the rhythm in which the feed came.
	b.model.Time = b.model.Time.Add(b.run.period)
	d := delivery.Delivery{Packet: pft.Packet{Header: p.Header, Address: b.model.Address, Time: b.model.Time}, Filler: true, Standby: true}
	if timed && b.Schedule.Stamps {
		d.Due = b.Schedule.Time(due)
	}
	d.Bytes, _ = p.Append(nil) // the loop has been played through once
	d.Frame = delivery.FrameOf(&d.Packet)
	b.out = append(b.out, d)
}

// compareStandby looks now and then whether the programme would fit in behind a frame.
func (b *Buffer) compareStandby(f *frame) {
	if b.Standby == nil || b.run.next%compareEvery != 0 {
		return
	}
	switch layout, sound := mdi.LayoutOf(delivery.PayloadOf(&f.Packet)); {
	case layout == b.Standby.Layout:
		b.OnGrid.Mismatch = ""
	case sound:
		b.OnGrid.Mismatch = fmt.Sprintf("the feed is %v, and the standby programme %v", layout, b.Standby.Layout)
	}
}
