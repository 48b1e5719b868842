package playout

import (
	"math"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
)

// startTime is how long after a start the feed has had its chance to be heard.
const startTime = 2 * time.Second

// A mark is a frame that has gone out.
type mark struct {
	place
	track *track
}

// A cursor is where the air stands.
type cursor struct {
	// last is the last real frame that went out. It was to leave at lastDue, and did at leftAt.
	last            mark
	lastDue, leftAt tick
	// dropped counts the frames since then that came too late. counted of them are in the
	// Stats; a spare may yet stand in for the others.
	dropped, counted int64
	// crowded means that frames leave for lack of room.
	crowded bool
	filling
}

// An offer is a frame that could go out next.
type offer struct {
	frame *frame
	// distance counts from the last real frame, and ahead from the last filler.
	distance
	ahead int64
	// due is when it is to leave, and from when the places before it stop waiting for others.
	due, from tick
}

// advance sends the next frame or filler if its time has come, and reports whether it has.
func (b *Buffer) advance() bool {
	if b.keepsRun() {
		return b.advanceRun()
	}
	if b.active == nil {
		return false
	}
	o := b.bestOffer()
	if b.Fill > 0 && (o.frame == nil || o.ahead > 1) {
		if at := b.fillerDue(&o); at < never {
			if !b.reached(at) || !b.decided() {
				return false
			}
			b.sendFiller(&o)
			return true
		}
	}
	if o.frame == nil || o.frame.late && b.Schedule.DropLate || !b.reached(o.due) {
		return false
	}
	if !o.frame.timed && b.planned != nil && !b.waited(b.awaited) {
		return false
	}
	gapIsLost := b.Schedule.Stamps && b.Schedule.DropLate && o.frame.timed && o.from <= o.due
	if o.from > -never && (!gapIsLost && !b.waited(o.from) || !b.decided()) {
		return false
	}
	b.send(&o)
	return true
}

// offerOf returns a line's first frame, if it is known where that lies.
func (b *Buffer) offerOf(l *line) offer {
	t := l.current
	f := t.front()
	if f == nil {
		return offer{ahead: math.MaxInt64, from: never}
	}
	o := offer{frame: f, distance: b.fromCursor(t, &f.place), from: -never}
	if o.basis == unknown {
		return offer{ahead: math.MaxInt64, from: never}
	}
	o.ahead = max(o.places-int64(b.fillers), 1)
	o.due = b.due(f)
	isNext := o.ahead == 1 && o.basis > bySuccession && (b.last.track != t || b.fillers > 0)
	if !isNext && (!t.gapless() || o.ahead > 1 && b.Mode == ByCounter && len(b.lines) > 1) {
		o.from = b.gapEnd(t)
	}
	if b.last.track == nil && t.streak < proofFrames && !t.ordered && f.air != release.NoStamp {
		// The first frame needs no proof, unless it is from another time.
		if due, usable := b.Schedule.Due(f.air); usable && f.Ready-due > release.MaxAhead {
			o.from = max(o.from, f.Ready+b.silence(f.period))
		}
	}
	return o
}

// bestOffer returns the active line's first frame, or a spare's for a place that the active
// line cannot fill in time.
func (b *Buffer) bestOffer() offer {
	own := b.offerOf(b.active)
	if len(b.lines) == 1 || own.ahead == 1 && !own.frame.late || b.last.track == nil || b.isPinned() {
		return own
	}
	best, from := own, own.from
	for _, l := range b.lines {
		if l == b.active || !b.usable(l) {
			continue
		}
		o := b.offerOf(l)
		if o.frame == nil {
			continue
		}
		if own.frame != nil && o.ahead < own.ahead && o.frame.timed && (!b.Schedule.Stamps || o.frame.air == release.NoStamp) {
			// Under a delay it takes its place in the active line's rhythm, as far as that is the air's.
			byLast := b.lastDue + tick(o.places)*o.frame.period
			o.due = min(o.due, max(own.due-tick(own.ahead-o.ahead)*o.frame.period, byLast))
		}
		isBetter := o.ahead < best.ahead || o.ahead == best.ahead && best.frame.late && !o.frame.late && (b.On.Lateness || b.Mode == ByCounter)
		allowed := b.standsInFrom(&o, &own)
		isBetter = isBetter || o.ahead == best.ahead && best.frame != own.frame && b.Mode == Switch && max(allowed, o.due, b.now) < from
		if !isBetter && b.Mode == Switch || allowed > max(from, b.now) && own.frame != nil || allowed == never {
			continue
		}
		if o.ahead > 1 {
			o.from = b.gapEnd(l.current)
		}
		from = min(from, max(o.from, allowed))
		if isBetter {
			best = o
		}
	}
	if best.frame != own.frame && best.ahead > 1 && from == -never {
		from = best.frame.Ready
	}
	best.from = from
	return best
}

// standsInFrom returns from when a spare's frame may go out for one that the active line lacks.
func (b *Buffer) standsInFrom(o, own *offer) tick {
	if b.Mode == ByCounter {
		return -never
	}
	f, active, from := o.frame, b.active.current, never
	onTime := f.timed && !f.late
	if own.frame == nil && b.urgency >= delivery.Draining && f.track.heard-active.heard < f.period*5/2 {
		return never // the stop has cut the active line off
	}
	isAway := !b.alive(active) || onTime && own.frame == nil && active.heard-active.resumed < b.silence(f.period)
	if f.track == b.last.track && (own.ahead > 1 && own.frame != nil || isAway && b.On.Silence) {
		// It has the air, and nothing else is there. After a freeze, the active line's frames may
		// lie in their socket, and are worth the wait if they would not break the run.
		if f.track.aligned {
			return f.Ready
		}
		return -never
	}
	if b.On.Silence && own.frame == nil {
		// A spare that was silent too may merely be the first to be read.
		from = max(b.silentAt(active), f.track.woken+b.silence(f.period))
		switch {
		case onTime:
			from = min(from, max(b.silentAt(active), b.due(f)))
		case o.basis != byNumber:
			from = max(from, b.silentAt(f.track)) // it breaks the run, so it waits for the change if one can come
		default:
			from = max(from, b.silentAt(active)+f.period/2) // the change takes as long
		}
	}
	switch {
	case o.basis != byNumber || !b.On.Loss || f.track.line.alignment.Known && !f.track.line.alignment.Aligned:
		return from
	case onTime:
		return min(from, o.due)
	case own.frame != nil:
		return max(min(own.from, own.frame.Ready+lossGrace), own.frame.Ready)
	}
	return from
}

// send moves the cursor to a frame.
func (b *Buffer) send(o *offer) {
	t := o.frame.track
	if b.Admit != nil && !b.Admit(&o.frame.Arrival) {
		b.discard(t, delivery.Unneeded)
		return
	}
	f := b.pop(t)
	missed := b.missedBefore(o)
	b.countDropped(min(b.dropped, missed))
	if b.Grid {
		b.place(f)
	}
	d := f.Delivery
	d.LostBefore, d.DroppedBefore = int(missed), int(min(b.counted, missed))
	if _, timed := b.timeFor(&f.place); timed {
		d.Due = b.Schedule.Time(o.due)
	}
	d.NewRun = f.NewRun || b.last.track != t && b.last.track != nil
	if isEarly := o.due > b.now; b.crowded && isEarly {
		b.Schedule.Early++
	} else {
		d.Early = isEarly
	}
	b.out = append(b.out, d)

	if b.Mode == ByCounter {
		b.active = t.line
		if last := b.last.track; last != nil && last.line != t.line && o.basis == byNumber && o.places == 1 {
			last.aligned, t.aligned = true, true
		}
	} else if t.line != b.active {
		b.Filled++
	}
	b.passedOver++
	b.enforced = nil
	if t.line.input == b.Forced {
		b.enforced = t.line
	}
	b.tally(f)
	b.follow(f)
	b.last, b.lastDue, b.leftAt = mark{f.place, t}, o.due, b.now
	t.line.aired, t.hasAired = b.last, true
	b.dropped, b.counted = 0, 0
	b.release(f)
}

// tally counts a frame of the feed whose turn has come.
func (b *Buffer) tally(f *frame) {
	s := b.Schedule
	switch {
	case !s.Stamps || f.aside:
	case f.stamp == release.NoStamp:
		s.Absent++
		return
	case s.FarAheadOfClock(f.stamp):
		s.Stats.FarAhead++
		return
	case (f.stamp - f.air).Abs() > f.period/4:
		s.Jumps++
	}
	if f.timed {
		s.NoteMargin(f.margin, b.now)
	}
}
