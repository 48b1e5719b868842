package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// A track's clock drifts after late arrivals by one part in drift. It accepts a delay of
	// over newDelay once that has been steady for a second.
	drift    = 200
	newDelay = 250 * time.Millisecond
)

// time gives a frame that has just been inserted all its times.
func (b *Buffer) time(t *track, f *frame) {
	t.measurePeriod(f)
	b.followLeaps(t, f)
	f.stamp = t.stampOf(f)
	t.keepClock(f)
	if b.Schedule.Delay > 0 {
		b.keepRhythm(t, f)
	}
	if b.Grid {
		b.relate(t, f)
	}
	b.believe(t, f)
	b.judgeLateness(f)
}

func (t *track) measurePeriod(f *frame) {
	const averaging = 32
	if f.period != 0 {
		return
	}
	f.period = t.head.period
	if step := f.slot - t.head.slot; step > 0 && f.modulus == 0 && f.pos > t.first.pos {
		sample := (f.began - t.head.began) / tick(step)
		f.period = max(f.period+(sample-f.period)/tick(min(f.pos-t.first.pos, averaging)), time.Microsecond)
	}
}

// keepClock follows the promptest arrivals, since a link can only delay a frame.
func (t *track) keepClock(f *frame) {
	step := tick(f.slot - t.head.slot)
	f.born = t.head.born + step*f.period
	f.rushed = f.pos < t.head.pos || f.began-t.head.began < f.period/2
	if f.pos > t.head.pos {
		f.born += f.period / drift
		f.backlog = t.head.backlog && f.rushed
		since := tick(f.slot-t.delayed.slot) * f.period
		switch {
		case !f.isDelayed():
			t.delayed = place{began: -never}
		case (f.began - t.delayed.began - since).Abs() > newDelay/2:
			f.backlog = t.head.isDelayed() && f.began-t.delayed.began < since
			t.delayed = f.place
		case since >= max(time.Second, 2*f.period):
			f.born = f.began
		case since >= newDelay && (f.began-t.delayed.began-since).Abs() <= jitter/2:
			f.rushed, f.paused = false, true
		}
	}
	if f.lap > t.head.lap {
		f.born = f.began
	}
	f.born = min(f.born, f.began)
	f.trails = f.isDelayed() && t.cameBySlowerPath(f)
}

// cameBySlowerPath reports whether its path explains a frame's delay, so that the sender need not have paused.
func (t *track) cameBySlowerPath(f *frame) bool {
	m := t.member(f.source())
	flowedOn := m != nil && m.heard > t.heard && m.heard < f.Whole && f.Whole-m.heard < f.period+jitter
	isUsualLag := (f.delay() - f.lag).Abs() <= jitter
	return t.head.trails && f.delay()-t.head.delay() <= jitter || isUsualLag || flowedOn && !t.head.isDelayed()
}

// delay is how much later a frame came than its track's clock foretold.
func (p *place) delay() tick { return p.began - p.born }

func (p *place) isDelayed() bool { return p.delay() > newDelay }

// keepRhythm finds a frame's beat. One that comes long after its beat ends a pause of the
// sender and starts a new rhythm, unless the next comes in a rush and shows a stall of the link.
func (b *Buffer) keepRhythm(t *track, f *frame) {
	step := f.slot - t.head.slot
	if f.pos < t.head.pos || f.aside {
		near := &t.head
		if i := t.search(f.pos + 1); i < t.queue.Len() && (i < 2 || f.began-t.queue.Items()[i].began < b.Schedule.Delay) {
			near = &t.queue.Items()[i].place
		}
		f.beat = near.beat + tick(f.slot-near.slot)*f.period
		// Where a faster path has quickened the rhythm, a slower one's last frames are on time by the old.
		before := t.neighbour(f.pos)
		if soonest := f.Ready - b.Schedule.Delay; before.pos < f.pos && soonest <= min(near.beat, before.beat+tick(f.slot-before.slot)*f.period) {
			f.beat = max(f.beat, soonest)
		}
		return
	}
	wasStalled := t.rhythm.Stalled()
	limit := b.Schedule.Delay
	if f.modulus == 0 || t.rhythm.Young() {
		limit = min(limit, max(limit/4, jitter)+f.lag) // only time can show a restart here
	}
	if f.trails && !wasStalled {
		// A slower path that stands in for a moment changes no rhythm, and loses no frame by it.
		f.beat = max(t.rhythm.Next(f.born, f.Frame.Period, max(step, 1), limit), f.Ready-b.Schedule.Delay)
		return
	}
	f.beat = t.rhythm.Next(f.began, f.Frame.Period, max(step, 1), limit)
	if (f.modulus == 0 && step > 1 || tick(step-1)*f.period > limit) && t.rhythm.Stalled() {
		t.rhythm = release.Smoother{} // the gap may be a restart's, and the rush behind it a preroll
		f.beat = t.rhythm.Next(f.began, f.Frame.Period, 1, limit)
	}
	if i := t.search(t.stalled); wasStalled && !t.rhythm.Young() && t.queue.Items()[i].pos == t.stalled {
		first := t.queue.Items()[i]
		first.beat = t.stallBeat
		b.judgeLateness(first)
	}
	if held := t.queue.Items(); t.rhythm.Young() && f.Frame.Period != 0 && !f.NewRun {
		// A later frame shows how long the first ones were held up.
		for _, earlier := range slices.Backward(held[max(len(held)-seqnum.Reorder, 0):]) {
			earlier.beat = min(earlier.beat, f.beat-tick(f.slot-earlier.slot)*f.period)
			if earlier.NewRun {
				break
			}
		}
	}
	if !wasStalled && t.rhythm.Stalled() {
		t.stalled, t.stallBeat = f.pos, f.beat
		if f.lag < jitter || f.began-f.beat > f.lag+burstTime {
			f.beat = f.began
		} else {
			f.beat = max(f.beat, f.Ready-b.Schedule.Delay) // its path is known to be that slow
		}
	}
}

// judgeLateness settles whether a frame was ready in time, by the clock as it stands.
func (b *Buffer) judgeLateness(f *frame) {
	due, timed := b.timeFor(&f.place)
	f.margin, f.timed = due-f.Ready, timed
	f.late = timed && f.margin < 0
	if f.late && f.air != f.stamp && b.Schedule.Stamps && f.air != release.NoStamp {
		// A time that was only inferred is no reason to drop a frame, unless its own has passed too.
		own, usable := b.Schedule.Due(f.stamp)
		f.late = usable && own < f.Ready
		f.timed = f.late
	}
}

// timeFor returns when a frame is to leave, if anything says.
func (b *Buffer) timeFor(p *place) (due tick, timed bool) {
	if b.Schedule.Stamps {
		if due, usable := b.Schedule.Due(p.air); usable {
			return due, true
		}
	}
	return p.beat + b.Schedule.Delay, b.Schedule.Delay > 0
}

// due is when a frame is to leave, if nothing is in its way.
func (b *Buffer) due(f *frame) tick {
	if due, timed := b.timeFor(&f.place); timed {
		return due
	}
	return f.Ready
}

// firstOnTime is when the first of a track's frames that is not late is due, or never.
func (b *Buffer) firstOnTime(t *track) tick {
	if i := slices.IndexFunc(t.queue.Items(), func(f *frame) bool { return !f.late }); i >= 0 {
		return b.due(t.queue.Items()[i])
	}
	return never
}

// gapEnd is when the frames of a track stop waiting for those that are missing before them.
func (b *Buffer) gapEnd(t *track) tick {
	end := never
	// Only reordering can put a frame that will not wait as long further back.
	for _, f := range t.queue.Items()[:min(t.queue.Len(), seqnum.Reorder)] {
		switch {
		case t.ordered:
			return f.Ready
		case b.Schedule.Stamps && f.timed && !f.late && f.air != release.NoStamp:
			return min(end, b.due(f))
		case b.Schedule.Delay > 0:
			end = min(end, max(b.due(f), f.Began+b.Schedule.GapDelay()))
		default:
			end = min(end, f.Ready+max(b.Wait-f.Held, 0))
		}
	}
	return end
}
