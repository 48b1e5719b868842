package playout

import (
	"slices"

	"github.com/dcp/dcp/internal/seqnum"
)

// wanted returns the line that a planned change is to go to.
func (b *Buffer) wanted() (*line, Cause) {
	if b.Forced != NoInput {
		l := b.lineOf(b.Forced)
		if l == nil || l == b.active || !b.works(l) || l == b.overruled && !b.recovered(l) {
			return nil, ""
		}
		t := l.current
		if t.queue.Len() == 0 && (t.heard-t.resumed < b.silence(t.head.period) || b.now-t.heard > t.head.period+jitter) {
			return nil, "" // all that it has shown may be a stale backlog, or it may just have failed
		}
		return l, Forced
	}
	for _, l := range b.lines {
		if l == b.active {
			break
		}
		if b.works(l) && b.recovered(l) {
			return l, Preferred
		}
	}
	return nil, ""
}

// recovered reports whether a line has worked for the hold time.
func (b *Buffer) recovered(l *line) bool {
	t := l.current
	since := t.troubled
	if l.leftFor != Silence {
		since = max(since, l.left) // under timed release, a silence is long over when it is left for
	}
	if b.now-since < b.hold() || t.rival {
		return false
	}
	if ahead := t.gaps.After(t.next); b.On.Loss && b.Schedule.Timed() && len(ahead) > 0 && b.now-ahead[0].Found > lossGrace {
		return false // the air has yet to get past its losses
	}
	// At a slow pace, a short hold has too few frames to show that a loss is over.
	clean := cleanFrames * t.head.period
	if l.leftFor == Loss {
		clean = max(clean, b.hold())
	}
	if _, _, newest := b.losses(t, -never); b.On.Loss && b.now-newest < clean && (l.leftFor == Loss && newest > t.resumed || b.isLossy(t, -never)) {
		return false
	}
	return !b.On.Loss || !b.isLossy(t, max(t.resumed, b.now-b.hold()))
}

// plan makes a change where the frame with which a line would carry on is the first of a super
// frame, or has DAB's frame phase 0. If that frame is still to come, the active line's waits
// for it, unless it has a time to keep.
func (b *Buffer) plan(l *line, cause Cause) {
	t := l.current
	p, f := &t.head, t.front()
	if f != nil {
		p = &f.place
	}
	d := b.fromCursor(t, p)
	places := d.places - int64(b.fillers)
	patience := planCycles * max(p.cycle, 1)
	isStuck := b.passedOver >= patience
	switch {
	case d.basis == unknown:
	case b.active.current.queue.Len() == 0 && (!b.alive(b.active.current) || b.Schedule.DropLate && b.isLate(b.active.current)):
		b.change(l, cause)
	case places > smallStep || b.passedOver < 2*patience && seqnum.Mod(int64(p.phase)-places+1, int64(max(p.cycle, 1))) != 0:
	case places > 1:
		b.awaited = p.began - tick(places-1)*p.period + jitter // it may have been overtaken
	case f != nil && b.Schedule.Stamps && f.timed && !f.late && b.due(f) < b.now && !isStuck:
		// Its time has passed while the other's frame for that place is yet to leave.
	case f != nil || cause == Forced || isStuck && b.Schedule.Timed():
		b.change(l, cause)
	case !slices.ContainsFunc(l.tracks, func(restart *track) bool { return restart.heard > t.heard && !restart.rival }):
		b.awaited = t.heard + tick(1-places)*p.period + jitter
		if !b.Schedule.Timed() {
			b.passedOver = 0
		}
	}
}
