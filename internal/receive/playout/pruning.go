package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
)

// prune discards the frames of a line's current track that the air has gone past, or that
// came too late.
func (b *Buffer) prune(l *line) {
	t := l.current
	for f := t.front(); f != nil; f = t.front() {
		d := b.fromCursor(t, &f.place)
		switch {
		case d.basis > bySuccession && d.places <= 0:
			b.discard(t, b.passedAs(t))
		case b.playing && d.basis > bySuccession && d.places <= int64(b.fillers) || b.breaksSuperFrame(f) || b.spoilsEnd(f):
			b.discard(t, delivery.Unneeded)
		case d.basis > bySuccession && d.places <= int64(b.fillers) && !f.aside:
			b.drop(t) // its filler has gone out
		case b.isBeforeStart(f):
			b.discard(t, delivery.Unneeded)
		case f.late && b.Schedule.DropLate && b.gapHasPassed(t, d) || b.missesStart(f):
			b.drop(t)
		case l != b.active && (b.expired(f) || b.takesNoStandIn(f) && b.isPast(f) || b.isOutOfReach(f, d)):
			b.discard(t, delivery.Unneeded)
		default:
			return
		}
	}
}

// isOutOfReach reports whether the air goes on without a frame that would expire before its turn.
func (b *Buffer) isOutOfReach(f *frame, d distance) bool {
	return b.Mode == ByCounter && d.basis == byNumber && tick(d.places)*f.period > keptFor && f.born < b.last.born
}

// passedAs is what a frame counts as that the air has gone past. Another machine is foreign on an
// input that stands by, until the one before it has been gone for long.
func (b *Buffer) passedAs(t *track) delivery.Refusal {
	isSenior := func(other *track) bool {
		return other.stage == chosen && !other.rival && other.rank.machine < t.rank.machine && b.now-other.heard < keptFor
	}
	if t.line != b.active && slices.ContainsFunc(t.line.tracks, isSenior) {
		return delivery.Foreign
	}
	return delivery.Unneeded
}

// isBeforeStart reports whether a frame's time had passed before the stream begins: it is from a
// peer's preroll, or would be dropped in front of the first that is on time. If it went on air,
// it did so from an earlier process.
func (b *Buffer) isBeforeStart(f *frame) bool {
	if !f.late || b.last.track != nil || b.dropped > 0 {
		return false
	}
	isPreroll := f.Preroll && (-f.margin < release.MaxAhead || b.Schedule.DropLate) && f.Began-f.track.first.began < burstTime
	return isPreroll || b.Schedule.DropLate && b.firstOnTime(f.track) < never
}

// gapHasPassed reports whether nothing that is missing before a track's first frame can still
// be on time.
func (b *Buffer) gapHasPassed(t *track, d distance) bool {
	due, timed := b.timeFor(&b.last.place)
	return t.gapless() || b.last.track != t || !timed || b.waited(min(due+tick(d.places-1)*b.last.period, b.firstOnTime(t), b.gapEnd(t)))
}

// takesNoStandIn reports whether a spare's frame is not kept for a place that the active line
// may leave empty, once its time has passed: that line is forced, the stream has yet to begin,
// or nothing may leave late.
func (b *Buffer) takesNoStandIn(f *frame) bool {
	return b.Mode == Switch && b.active != nil && (b.isPinned() || f.timed && (b.Schedule.DropLate || b.last.track == nil && b.works(b.active)))
}

// isPast reports whether a spare's frame would be late by now.
func (b *Buffer) isPast(f *frame) bool {
	if f.timed && b.Schedule.Stamps {
		return f.air < b.playedStamp || f.air == release.NoStamp && b.due(f) < b.played
	}
	if f.timed {
		return b.due(f) < b.played-b.silence(f.period) // under a delay, each line has a rhythm of its own
	}
	return b.now-f.Ready > b.silence(f.period) && b.now-b.leftAt > b.silence(f.period)
}

// drop discards a frame that came too late for its place.
func (b *Buffer) drop(t *track) {
	if f := t.front(); t.line == b.active || b.active == nil {
		b.dropped++
		b.tally(f)
		// At the start it may be a recording or a slow path's, and the stream about to begin on time.
		isStarting := b.last.track == nil && b.now-t.first.began < startTime && b.urgency < delivery.Draining
		noneStandsIn := len(b.lines) == 1 || b.now-b.leftAt > time.Second && !b.anotherWorks(t.line) || b.now-b.leftAt > keptFor
		if noneStandsIn && !isStarting {
			b.countDropped(b.dropped)
		}
	}
	b.discard(t, delivery.Unneeded)
}

func (b *Buffer) countDropped(frames int64) {
	if frames > b.counted {
		b.Schedule.Dropped += uint64(frames - b.counted)
		b.counted = frames
	}
}
