package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// maxDoubts is how many frames with doubtful stamps are compared with each other.
	maxDoubts = 8
	// A track's clock drifts after late arrivals by one part in drift. It accepts a delay of
	// over newDelay once that has been steady for a second.
	drift    = 200
	newDelay = 250 * time.Millisecond
	// excursion is the least by which stamps must come back for the held ones to be retimed.
	excursion = 5 * time.Second
	// leapPatience is how long after a frame's time a leap second may be on one side only.
	leapPatience = 10 * time.Second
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
		since := tick(f.slot-t.delayed.slot) * f.period
		switch {
		case f.began-f.born <= newDelay:
			t.delayed = place{began: -never}
		case (f.began - t.delayed.began - since).Abs() > newDelay/2:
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
}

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
		return
	}
	wasStalled := t.rhythm.Stalled()
	limit := b.Schedule.Delay
	if f.modulus == 0 || t.rhythm.Young() {
		limit = min(limit, max(limit/4, jitter)+f.lag) // only time can show a restart here
	}
	f.beat = t.rhythm.Next(f.began, f.Frame.Period, max(step, 1), limit)
	if f.modulus == 0 && step > 1 && t.rhythm.Stalled() {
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
		if f.began-f.beat > f.lag+jitter {
			f.beat = f.began
		} else {
			f.beat = max(f.beat, f.Ready-b.Schedule.Delay) // a slower path has stood in
		}
	}
}

// stampOf puts a frame's timestamp on the axis that leap seconds do not disturb.
func (t *track) stampOf(f *frame) tick {
	stamp := release.Stamp(f.Frame.Time)
	if stamp == release.NoStamp {
		return stamp
	}
	if leap := tick(f.Frame.LeapSeconds-t.leapSeconds) * time.Second; leap.Abs() == time.Second {
		stamp += leap
	}
	return stamp + t.leaps
}

// followLeaps compares the leap seconds of the stream with those of the clock. They need not
// come at the same moment, and either may never come.
func (b *Buffer) followLeaps(t *track, f *frame) {
	stamp := release.Stamp(f.Frame.Time)
	if !t.anchored && stamp != release.NoStamp && f.pos > t.head.pos && !release.NearMidnight(t.head.stamp) {
		// A track that opens around a leap second learns of that from the tracks before it.
		t.leapCount = leapCount{f.Frame.LeapSeconds, b.Schedule.Leaps}
		if more := t.leapSeconds - b.leapCount.leapSeconds; b.knowsLeaps && (more == 0 || more == 1) && release.NearMidnight(stamp) {
			t.leapCount = b.leapCount
		}
	}
	if f.leapSeconds == t.leapSeconds+1 && b.leaptBeforeStart(t, stamp) {
		b.forgetLeap(t, f)
	}
	leap := tick(f.Frame.LeapSeconds-t.leapSeconds) * time.Second
	taken := b.Schedule.Leaps - t.leaps
	if stamp == release.NoStamp || f.pos < t.head.pos || leap == 0 && taken == 0 {
		t.leapSince = 0
		return
	}
	due, _ := b.Schedule.Due(t.stampOf(f))
	switch {
	case leap.Abs() > time.Second || t.anchored && t.anchor.leapSeconds != f.leapSeconds && t.anchor.foretells(stamp+t.leaps, f.slot):
		// The sender's count has been corrected.
		t.leapSeconds = f.Frame.LeapSeconds
	case t.leapSince == 0:
		t.leapSince = max(due, b.now)
	case b.now-t.leapSince < leapPatience:
	case leap == taken:
		t.leapSeconds, t.leaps = f.Frame.LeapSeconds, b.Schedule.Leaps
	case t == b.onAir():
		b.Schedule.Slip(leap - taken)
	}
	if leap != taken {
		b.Schedule.ExpectLeap()
	}
}

// leaptBeforeStart reports whether the midnight next to a stamp had passed when the receiver began,
// as in a peer's preroll. The clock has had its leap second then.
func (b *Buffer) leaptBeforeStart(t *track, stamp tick) bool {
	if !release.NearMidnight(stamp) || t.anchored && (stamp-t.anchor.stamp).Abs() > 2*release.MaxAhead {
		return false
	}
	midnight, usable := b.Schedule.Due(stamp.Round(24 * time.Hour))
	return usable && midnight <= b.Schedule.Offset && b.Schedule.Leaps == 0
}

// forgetLeap moves what a track has had before f to the axis of f.
func (b *Buffer) forgetLeap(t *track, f *frame) {
	t.leapSeconds, t.leapSince = f.leapSeconds, 0
	for _, p := range []*place{&t.anchor, &t.head, &t.passed} {
		p.leapBack()
	}
	for _, held := range t.queue.Items() {
		if held != f {
			held.leapBack()
			b.judgeLateness(held)
		}
	}
}

// leapBack leaves a frame its slot on the grid.
func (p *place) leapBack() {
	p.ahead += time.Second
	for _, at := range []*tick{&p.stamp, &p.air} {
		if *at != release.NoStamp {
			*at -= time.Second
		}
	}
}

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

// hasSoundStamps reports whether nothing speaks against a track's stamps.
func (t *track) hasSoundStamps() bool {
	return t.anchored || len(t.doubts) < 2 || t.doubts[0].foretells(t.head.stamp, t.head.slot)
}

// airFrom is the time that another frame's stamp gives a slot.
func airFrom(p *place, slot int64) tick { return p.air + tick(slot-p.slot)*p.period }

// believe sets a frame's air time, and revises that of the frames before it which were in doubt.
func (b *Buffer) believe(t *track, f *frame) {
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
	case b.Schedule.FarAhead(slot) && !b.Schedule.FarAhead(f.stamp):
	case ahead > 0 && delay > ahead/2:
		f.born = min(f.began, f.began-delay+ahead)
	case ahead < 0 || agreeing == 0:
		f.air = slot
		return
	}
	b.revise(t, f)
}

func (b *Buffer) noteJump(t *track, f *frame) {
	if !t.anchored {
		return
	}
	if t == b.onAir() && b.Schedule.Stamps {
		b.Schedule.Jumps++
	}
	// Stamps that have been far off and come back were wild, and must not set any frame's time.
	if t.former.foretells(f.stamp, f.slot) && (airFrom(&t.anchor, f.slot)-f.stamp).Abs() > excursion {
		t.anchor = t.former
		b.revise(t, f)
	}
	t.former = t.anchor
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
		case !t.anchored && t.queue.Len() <= proofFrames+1 && held.pos == t.first.pos && !b.keepsLead(held):
			held.air = max(held.air, airFrom(&f.place, held.slot)) // nothing bears the first stamp out
		}
		b.judgeLateness(held)
		if held.pos == t.head.pos {
			t.head.air = held.air
		}
	}
}

// keepsLead reports whether a frame is stamped as far ahead of its arrival as the last one on air.
func (b *Buffer) keepsLead(f *frame) bool {
	return b.last.track != nil && b.last.air != release.NoStamp && (f.air-f.born-b.last.air+b.last.born).Abs() < newDelay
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
