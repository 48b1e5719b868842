package failover

import (
	"slices"
	"time"
)

// planCycles is for how many super frames a planned change waits for the start of one.
const planCycles = 3

// A plan is a change that nothing makes urgent.
type plan struct {
	to    *source
	cause Cause
	since time.Time
}

// Plan changes to a source where its next frame begins a super frame or, in DAB, has frame
// phase 0. Call Advance after it. The plan lapses if that source stops working or a fault
// forces a change first. Without such a cycle the change is made at once.
func (f *Switch) Plan(number int, cause Cause, now time.Time) {
	if to := f.source(number); to != f.active && to != f.planned.to {
		f.planned = plan{to, cause, now}
	}
}

// followPlan is called between any two frames, since a burst may hold the boundary.
func (f *Switch) followPlan(now time.Time) {
	p := f.planned
	if p.to == nil {
		return
	}
	if !slices.Contains(f.sources, p.to) || !f.works(p.to, now) || p.cause == Preferred && !f.recovered(p.to, now) {
		f.planned = plan{}
		return
	}
	// The stream may stand at a gap, or the source keep losing the first frame.
	overdue := now.Sub(p.since) >= time.Duration(planCycles*p.to.head.cycle)*p.to.period()
	if !p.to.cycles() || overdue || f.opensCycle(p.to) {
		f.change(p.to, p.cause, now)
	}
}

// cycles reports whether a source's frames have a phase, and it is not stuck.
func (b *backlog) cycles() bool {
	recent := b.frames[max(len(b.frames)-newRunAfter, 0):]
	return b.head.cycle != 0 && slices.ContainsFunc(recent, func(f *frame) bool { return f.phase != b.head.phase })
}

// opensCycle reports whether the frame with which a source would carry on is the first of
// its cycle. It may be still to come.
func (f *Switch) opensCycle(s *source) bool {
	if news := f.resume(s); len(news) > 0 {
		return news[0].phase == 0
	}
	var behind int64
	if f.last != nil {
		behind = max(-f.between(f.last, s.head).frames, 0)
	}
	return (int64(s.head.phase)+behind+1)%int64(s.head.cycle) == 0
}
