package playout

import (
	"time"

	"github.com/dcp/dcp/internal/receive/release"
)

const (
	// maxDoubts is how many frames with doubtful stamps are compared with each other.
	maxDoubts = 8
	// excursion is the least by which stamps must come back for the held ones to be retimed.
	excursion = 5 * time.Second
	// exactStamp allows for MDI's stamps, which count whole milliseconds.
	exactStamp = 2 * time.Millisecond
)

// foretells reports whether a stamp lies where a frame's own puts that slot.
func (p *place) foretells(stamp tick, slot int64) bool {
	return p.stamp != release.NoStamp && stamp != release.NoStamp && (stamp-p.stamp-tick(slot-p.slot)*p.period).Abs() <= p.period/4
}

func (p *place) foretellsOrLacks(other *place) bool {
	return p.foretells(other.stamp, other.slot) || p.stamp == release.NoStamp || other.stamp == release.NoStamp
}

func (t *track) foretells(stamp tick, slot int64) bool {
	return t.anchored && t.anchor.foretells(stamp, slot) || t.head.bearsOut(stamp, slot)
}

// bearsOut is foretells for a frame whose own stamp may not be believed.
func (p *place) bearsOut(stamp tick, slot int64) bool {
	return p.air == p.stamp && p.foretells(stamp, slot)
}

// isOfSameTime reports whether two frames' stamps are about as far ahead of their arrival.
func (p *place) isOfSameTime(other *place) bool {
	return p.stamp != release.NoStamp && other.stamp != release.NoStamp && (p.stamp-p.born-other.stamp+other.born).Abs() <= sameClock
}

// hasSoundStamps reports whether nothing speaks against a track's stamps.
func (t *track) hasSoundStamps() bool {
	return t.anchored || len(t.doubts) < 2 || t.doubts[0].foretells(t.head.stamp, t.head.slot)
}

// airFrom is the time that another frame's stamp gives a slot.
func airFrom(p *place, slot int64) tick { return p.air + tick(slot-p.slot)*p.period }

// believe sets a frame's air time. Among exact stamps, one that is a little off is in doubt too.
func (b *Buffer) believe(t *track, f *frame) {
	if !t.anchored || !t.anchor.foretells(f.stamp, f.slot) {
		b.weighStamp(t, f)
		return
	}
	slot, wasExact := airFrom(&t.anchor, f.slot), t.exact
	t.exact = (f.stamp - slot).Abs() <= exactStamp
	if wasExact && !t.exact {
		f.air = max(f.stamp, slot)
	} else {
		b.weighStamp(t, f)
	}
}

// weighStamp finds a frame's air time, and revises that of the frames before it which were in doubt.
func (b *Buffer) weighStamp(t *track, f *frame) {
	f.air = f.stamp
	if t.anchored && f.pos < t.anchor.pos {
		near := t.neighbour(f.pos)
		if near.air == release.NoStamp {
			near = &t.anchor
		}
		if !t.anchor.foretells(f.stamp, f.slot) && !near.bearsOut(f.stamp, f.slot) || b.Schedule.FarAhead(f.stamp) != b.Schedule.FarAhead(t.anchor.air) {
			f.air = airFrom(near, f.slot)
		}
		return
	}
	if t.anchored && t.anchor.foretells(f.stamp, f.slot) {
		b.setAnchor(t, f)
		return
	}
	if f.stamp == release.NoStamp || t.anchored && b.Schedule.FarAhead(f.stamp) && !b.Schedule.FarAhead(t.anchor.air) {
		if t.anchored {
			f.air = airFrom(&t.anchor, f.slot)
		}
		return
	}
	agreeing := 0
	for i := range t.doubts {
		if t.doubts[i].foretells(f.stamp, f.slot) {
			agreeing++
		}
	}
	isBack := t.anchored && t.former.foretells(f.stamp, f.slot) && f.stamp-airFrom(&t.anchor, f.slot) > excursion
	if agreeing+1 >= proofFrames || isBack {
		b.noteJump(t, f)
		b.setAnchor(t, f)
		return
	}
	if t.anchored {
		b.doubt(t, f, agreeing)
	}
	t.doubts = append(t.doubts[max(len(t.doubts)+1-maxDoubts, 0):], f.place)
}

// keepsSlot reports whether a frame is among the first of stamps that lie hopelessly far back. It
// loses nothing by leaving in its slot, unless a spare has that, and the stamps may be wild after all.
func (b *Buffer) keepsSlot(t *track, p *place) bool {
	due, usable := b.Schedule.Due(p.stamp)
	isHopeless := b.Schedule.Stamps && usable && p.began-due > excursion
	return isHopeless && !b.anotherWorks(t.line) && t.anchored && p.slot-t.anchor.slot <= proofFrames && airFrom(&t.anchor, p.slot)-p.stamp > excursion
}

// doubt gives a frame its slot's time. Holding a frame can be undone and sending it cannot, so
// a later stamp needs less: a pause of about that length, or one frame that agrees.
func (b *Buffer) doubt(t *track, f *frame, agreeing int) {
	slot := airFrom(&t.anchor, f.slot)
	ahead := f.stamp - slot
	delay := f.began - t.anchor.born - (slot - t.anchor.air)
	switch {
	case b.isTimelier(f, slot):
	case ahead > 0 && delay > ahead/2:
		f.born = min(f.began, f.began-delay+ahead)
	case ahead < 0 || agreeing == 0:
		f.air = slot
		return
	}
	b.revise(t, f)
}

// isTimelier reports whether a frame's own stamp can be waited for, and its slot's is hopeless.
func (b *Buffer) isTimelier(f *frame, slot tick) bool {
	own, usable := b.Schedule.Due(f.stamp)
	isSoon := b.Schedule.Stamps && own > f.began && own-f.began < excursion && f.stamp-slot-(own-f.began) > excursion
	return usable && (b.Schedule.FarAhead(slot) || isSoon)
}

func (b *Buffer) noteJump(t *track, f *frame) {
	if !t.anchored {
		return
	}
	if t == b.onAir() && b.Schedule.Stamps {
		b.Schedule.Jumps++
	}
	// Stamps that have been far off and come back were wild, and must not set any frame's time.
	left := t.anchor
	if t.former.foretells(f.stamp, f.slot) && (airFrom(&left, f.slot)-f.stamp).Abs() > excursion {
		t.anchor = t.former
		b.revise(t, f)
	}
	t.former = left
}

func (b *Buffer) setAnchor(t *track, f *frame) {
	if len(t.doubts) > 0 || !t.anchored {
		b.revise(t, f)
	}
	t.anchor, t.anchored = f.place, true
	t.anchor.air = f.stamp
	t.doubts = t.doubts[:0]
	if t == t.line.current {
		b.Schedule.Confirm(f.stamp)
		b.leapCount, b.knowsLeaps = t.leapCount, true
	}
}

// revise times the frames since the anchor anew, given that the stamp of f is right.
func (b *Buffer) revise(t *track, f *frame) {
	from, line := 0, &f.place
	if t.anchored {
		from, line = t.search(t.anchor.pos+1), &t.anchor
	}
	due, usable := b.Schedule.Due(f.stamp)
	isTimely := usable && f.Ready-due < excursion
	carriesOn := t.anchored && line.foretells(f.stamp, f.slot)
	for _, held := range t.queue.Items()[from:] {
		switch {
		case carriesOn && t.exact && held != f:
			held.air = airFrom(line, held.slot)
		case b.keepsSlot(t, &held.place) && f.foretells(held.stamp, held.slot):
			held.air = airFrom(&t.anchor, held.slot)
		case f.foretells(held.stamp, held.slot):
			held.air, line = held.stamp, &f.place
		case !carriesOn && t.anchored && held.air != held.stamp && (isTimely || !b.Schedule.Stamps) && held.liesWith(&f.place, &t.anchor):
			held.air = airFrom(&f.place, held.slot)
		case carriesOn || held.air != held.stamp || held.air == release.NoStamp:
			held.air = airFrom(line, held.slot)
		case isTimely && (held.air-airFrom(&f.place, held.slot)).Abs() > excursion:
			held.air = airFrom(&f.place, held.slot)
		case !t.anchored && (usable || !b.Schedule.Stamps) && t.queue.Len() <= proofFrames+1 && held.pos == t.first.pos && !b.followsRunBefore(t):
			held.air = max(held.air, airFrom(&f.place, held.slot)) // nothing bears the first stamp out
		}
		b.judgeLateness(held)
		if held.pos == t.head.pos {
			t.head.air = held.air
		}
	}
}

// followsRunBefore reports whether there is a run before a track, and its stamps lead up to the track's first.
func (b *Buffer) followsRunBefore(t *track) bool {
	before := b.last
	if current := t.line.current; current != t {
		before = mark{current.head, current}
	}
	return before.track != nil && before.air != release.NoStamp && t.first.stamp-before.air > max(t.first.born-before.born-newDelay, before.period/2)
}

// followsPause reports whether a frame came far later than an earlier one foretells. That may be a stall too.
func (p *place) followsPause(earlier *place) bool {
	return p.began-earlier.born-tick(p.slot-earlier.slot)*p.period > time.Second
}

// liesWith reports whether a restart or a pause parts a frame from an earlier one, and not from a later.
func (p *place) liesWith(later, earlier *place) bool {
	keepsPace := (later.began - p.began - tick(later.slot-p.slot)*p.period).Abs() <= jitter
	return p.lap == later.lap && (p.lap != earlier.lap || p.followsPause(earlier) && keepsPace)
}
