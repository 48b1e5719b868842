package playout

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// maxTracks is how many tracks a line has at once.
	maxTracks = 32
	// noTrack is the id in the history of a packet that may come again.
	noTrack = 0
	// assumedPeriod is for a payload that states none, until it has been measured.
	assumedPeriod = 24 * time.Millisecond
)

// File puts a live packet into its track. Call [Buffer.Play] afterwards.
func (b *Buffer) File(a *delivery.Arrival, now tick) (delivery.Fate, delivery.Standing) {
	l, f := b.receive(a, a.Input, now)
	id, known := l.history.Find(a.Digest)
	x := b.bestFit(l, f)
	if known && id != noTrack && !b.takeCopy(l, f, id, &x) {
		b.release(f)
		return delivery.Duplicate, l.track(id).standing()
	}
	switch x.verdict {
	case overdue:
		b.noteOverdue(f, &x)
		return delivery.Late, delivery.OfFeed
	case certain:
		b.add(f, x)
	default:
		b.open(l, f).echo = x.verdict == echo
	}
	return delivery.Kept, f.track.standing()
}

// Append takes a packet that has been put in order elsewhere, and needs only its time, its
// fillers and the choice between inputs.
func (b *Buffer) Append(a *delivery.Arrival, now tick) {
	input := a.Input
	if b.Mode == ByCounter {
		input = b.Priority[0] // they have been merged already
	}
	l, f := b.receive(a, input, now)
	i := slices.IndexFunc(l.tracks, func(t *track) bool { return t.ordered })
	if i < 0 {
		t := b.open(l, f)
		t.ordered = true
		t.stage = max(t.stage, proved)
		return
	}
	t := l.tracks[i]
	if a.NewRun {
		t.rhythm = release.Smoother{}
	}
	pos := t.head.pos + 1 + int64(a.LostBefore)
	b.add(f, fit{track: t, pos: pos, slot: t.slotOf(f, pos)})
}

// Hear notes that an input works, although what it has brought is still being put in order.
func (b *Buffer) Hear(input int, at tick) {
	if l := b.lineOf(input); l != nil && l.current != nil && l.current.ordered {
		b.hear(l.current, at)
	}
}

func (b *Buffer) receive(a *delivery.Arrival, input int, now tick) (*line, *frame) {
	b.setTime(now)
	if a.Ready-a.Whole-a.Held > thawAfter {
		b.noteThaw()
	}
	b.arrivals++
	f := b.spare.Get()
	f.Arrival = *a
	f.place = place{
		seq: a.Header.Seq, counter: int64(a.Frame.Counter), modulus: int64(a.Frame.CounterModulus), period: a.Frame.Period,
		phase: a.Frame.Phase, cycle: a.Frame.Cycle, stamp: release.Stamp(a.Frame.Time), began: a.Began,
		lag: min(a.Lag, time.Second), leapSeconds: a.Frame.LeapSeconds,
	}
	if b.Grid {
		b.snap(f)
	}
	l := b.lineOf(input)
	if l == nil {
		l = &line{input: input, left: -never}
		b.lines = append(b.lines, l)
		b.Prioritise()
	}
	return l, f
}

// takeCopy learns from a packet that has come before which run its source carries. It reports
// whether the packet is to be filed all the same, since the first copy was held apart.
func (b *Buffer) takeCopy(l *line, f *frame, id uint16, x *fit) bool {
	owner := l.track(id) // nil once it has been forgotten
	if f.Signature.Run != 0 {
		if owner != nil && owner.signer == f.Signature.Run {
			owner.enrol(f.source(), f.Whole)
		}
		// Two runs may well have signed the same, as when a recording is played twice.
		return x.verdict != overdue && (owner == nil || owner.stage != chosen || f.Signature.At()-owner.signed > skew)
	}
	if x.verdict == certain && !x.jointed && x.track.stage == chosen && (owner == nil || owner.stage != chosen && b.mayBePartOf(owner, x.track)) {
		// The feed's own path has brought it, so the other track was a faster path.
		if owner != nil {
			b.merge(owner, x.track)
		}
		*x = b.fitTo(x.track, f, true)
		return x.verdict == certain
	}
	if owner == nil {
		return false
	}
	isNewcomer := owner.member(f.source()) == nil
	owner.enrol(f.source(), f.Whole)
	// What the source brought before it reached this run is of the same run, or of its past.
	for _, t := range slices.Clone(l.tracks) {
		if t == owner || t.stage == chosen || t.member(f.source()) == nil || t.queue.Len() == 0 {
			continue
		}
		step, agree := t.head.stepTo(&f.place, 0)
		leadsIn := owner.stage == chosen && agree && step >= 1 && step <= smallStep
		isLater := t.head.air != release.NoStamp && owner.head.air != release.NoStamp && t.head.air > owner.head.air
		isPast := owner.stage == chosen && !isLater && t.paced < proofFrames
		if leadsIn || isNewcomer && len(t.members) == 1 && (isPast || b.fitTo(owner, t.front(), true).verdict > echo) {
			b.merge(t, owner)
		}
	}
	return false
}

// mayBePartOf reports false for a stream of its own, whose numbers have only reached those of another.
func (b *Buffer) mayBePartOf(t, other *track) bool {
	return t.stage == unproved || t.front() == nil || b.fitTo(other, t.front(), true).verdict >= overdue
}

// merge files the frames of a track in another that has turned out to be the same run.
func (b *Buffer) merge(from, into *track) {
	for _, m := range from.members {
		into.enrol(m.source, m.heard)
	}
	for from.queue.Len() > 0 {
		f := b.pop(from)
		f.stamp = release.Stamp(f.Frame.Time)
		if next := from.front(); next != nil && next.began < f.began {
			f.began = next.began - tick(next.slot-f.slot)*f.period // it was overtaken, and they did not come in a rush
		}
		x := b.fitTo(into, f, true)
		if x.verdict >= possible || x.vacant && x.lead <= skew {
			b.add(f, x)
			continue
		}
		b.Late++
		into.line.history.Add(f.Digest, into.id)
		b.Discard(&f.Arrival, delivery.Unneeded)
		b.release(f)
	}
	from.line.remove(from)
}

func (b *Buffer) noteOverdue(f *frame, x *fit) {
	t := x.track
	t.line.history.Add(f.Digest, t.id)
	if t.line == b.active {
		b.Late++
		if gap, found := t.gaps.Find(x.pos); found && !b.Schedule.Timed() {
			b.Lateness = max(f.Ready-gap.Found-b.Wait, 0)
		}
	} else {
		t.gaps.Close(x.pos) // the air has only gone past it
	}
	b.release(f)
}

// open begins a track with a frame. The first of a line is its current one without proof.
func (b *Buffer) open(l *line, f *frame) *track {
	if len(l.tracks) == maxTracks {
		b.evict(l)
	}
	b.trackIDs++
	for b.trackIDs == noTrack || l.track(b.trackIDs) != nil {
		b.trackIDs++
	}
	t := &track{
		id: b.trackIDs, line: l, rank: l.rankFor(f.source(), b.arrivals), signer: f.Signature.Run,
		next: unbegun, age: never, heard: -never, outlasting: -never,
	}
	t.timeline = timeline{former: place{stamp: release.NoStamp}, stalled: unbegun}
	t.health = health{lateUntil: -never, troubled: -never, settled: unbegun}
	l.tracks = append(l.tracks, t)
	if l.current == nil {
		l.current = t
		t.stage = chosen
	}
	// The track begins with a head just before the frame, so that it is added like any other.
	pos := f.Signature.Position
	t.head = f.place
	t.head.pos, t.head.slot = pos-1, -1
	t.head.period = cmp.Or(f.period, assumedPeriod)
	t.head.born = f.began
	t.head.stamp, t.head.air = release.NoStamp, release.NoStamp
	t.first = place{pos: pos, stamp: release.NoStamp}
	b.add(f, fit{track: t, pos: pos})
	return t
}

// evict forgets the track that is least likely to be needed, so that a flood pushes out only
// its own kind.
func (b *Buffer) evict(l *line) {
	worth := func(t *track) int {
		switch {
		case t == l.current:
			return 3
		case t.stage != unproved && !t.rival && t.queue.Len() > 0:
			return 2
		}
		return min(int(t.stage), 1)
	}
	t := slices.MinFunc(l.tracks, func(x, y *track) int { return cmp.Or(worth(x)-worth(y), cmp.Compare(x.heard, y.heard)) })
	b.refuseAll(t)
	l.remove(t)
}

// add makes a frame part of a track.
func (b *Buffer) add(f *frame, x fit) {
	t := x.track
	f.pos, f.slot = x.pos, x.slot
	near := t.neighbour(f.pos)
	f.lap = near.lap
	if f.modulus == 0 && near.modulus != 0 && !t.ordered {
		f.aside = true
		f.counter, f.modulus = near.counter+f.slot-near.slot, near.modulus
	}
	isHead := f.pos > t.head.pos
	if x.jointed && isHead {
		b.noteJoint(t, f, &x)
	}
	if !isHead && f.began > t.head.began && t.line == b.active {
		b.Reordered++
	}
	if tick(f.pos-t.head.pos-1)*t.head.period > b.silence(t.head.period) {
		t.troubled = b.now
	}
	t.insert(f)
	b.bytes += f.cost()
	b.waiting++
	b.time(t, f)
	t.prove(f)
	t.enrol(f.source(), f.Whole)
	t.line.history.Add(f.Digest, t.id)
	if f.pos <= t.first.pos {
		t.first = f.place
		f.overtook = b.Overtook != nil && b.Overtook(&f.Arrival)
	}
	if isHead {
		t.head = f.place
		t.signed = f.Signature.At()
		t.age = min(t.age+f.period/drift, f.SignedAge())
		b.hear(t, f.Whole)
		b.noteHealth(t, f)
	}
}

// noteJoint marks a restart where SEQ has begun anew and the frames go on.
func (b *Buffer) noteJoint(t *track, f *frame, x *fit) {
	t.joint, t.jointed = t.head, true
	t.exact = false
	// A pause leaves SEQ as it was, and the seam of a loop the pace too.
	paused := x.counted && f.pos == t.head.pos+1 && f.seq == t.head.seq+1
	if b.Mode != Merge {
		// Multiplexers that stand in for each other count by the clock, through a pause too.
		places := f.slot - t.head.slot
		if x.counted {
			places = max(places, seqnum.Mod(f.counter-t.head.counter, f.modulus))
		}
		paused = b.mayHavePaused(int64(f.seq-t.head.seq), places)
	}
	looped := !x.counted && f.seq == t.head.seq+1 && -x.lead <= t.head.period
	if !x.counted {
		t.seams++
	}
	if looped || t.loops() {
		return
	}
	t.rhythm = release.Smoother{}
	if !paused {
		f.NewRun = true
		f.lap++
	}
}

// hear notes a sign of life.
func (b *Buffer) hear(t *track, at tick) {
	if at-t.heard > b.silence(t.head.period) {
		t.resumed = at
		t.woken = b.now
		// On standby, one frame that is a little late is no new failure.
		if t.line == b.active || t.line.left > t.heard || at-t.heard > b.silence(t.head.period)+jitter {
			t.troubled = max(t.troubled, at)
		}
	}
	if current := t.line.current; t.outlasting <= current.heard || t.resumed == at {
		t.outlasting = at
	}
	t.heard = max(t.heard, at)
}
