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
	// skew is how far the paths of one run can be apart, and reach how far behind its track's
	// clock a backlog is recognised without a timestamp.
	skew  = 3 * time.Second
	reach = 30 * time.Second
	// jitter is what an ordinary link does to the time of arrival.
	jitter = 100 * time.Millisecond
	// assumedPeriod is for a payload that states none, until it has been measured.
	assumedPeriod = 24 * time.Millisecond
)

// A verdict says what a frame is to a track, from the least to the best fit.
type verdict uint8

const (
	// A misfit is not of the track's run.
	misfit verdict = iota
	// An echo has a place in the track's past. It was held up, or the sender has restarted.
	echo
	// One that is overdue is of the run, and its place has been given up.
	overdue
	// One that is possible has a place in the run, but nothing bears that out yet.
	possible
	// One that is certain belongs there.
	certain
)

// A fit is where a frame would lie in a track.
type fit struct {
	verdict
	track     *track
	pos, slot int64
	// lead is by how much it is ahead of the track's clock.
	lead tick
	// foretold means that the track foretells its stamp, and jointed that its SEQ and
	// counter have broken step. If it has counted on, SEQ alone has.
	foretold, jointed, counted bool
	// fresh means that its stamp is the one that the track's sender would give a frame by now.
	fresh bool
	// vacant means that SEQ and counter give it a place that is still open.
	vacant bool
}

// beats prefers a fit that more witnesses speak for, and then the track whose clock fits best. Strays
// and a second start from zero have the same numbers as the feed, and only time tells them apart.
func (x *fit) beats(other *fit) bool {
	switch {
	case min(x.verdict, other.verdict) < overdue:
		return x.verdict > other.verdict
	case x.jointed != other.jointed:
		return other.jointed
	case x.foretold != other.foretold:
		return x.foretold
	}
	current := x.track.line.current
	isTie := x.foretold && x.verdict != possible && other.verdict != possible || x.verdict == other.verdict && max(x.lead.Abs(), other.lead.Abs()) <= jitter
	if isTie && (x.track == current || other.track == current) {
		return x.track == current
	}
	return x.miss() < other.miss()
}

// miss is the less, the better the fit.
func (x *fit) miss() tick {
	miss := x.lead.Abs()
	if x.foretold {
		miss /= 1000 // only to tell two such tracks apart
	}
	return miss + [...]tick{overdue: time.Second / 2, possible: time.Second, certain: 0}[x.verdict]
}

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
	if a.Ready-a.Whole > thawAfter {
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

func (b *Buffer) bestFit(l *line, f *frame) (best fit) {
	for _, t := range slices.Backward(l.tracks) {
		x := b.fitTo(t, f, t.knows(f.source()))
		if x.jointed && t.member(f.source()) == nil {
			continue // only a member may break the step of SEQ and counter
		}
		if x.beats(&best) {
			best = x
		}
	}
	return best
}

// fitTo judges a frame against one track. The word of a member counts for more.
func (b *Buffer) fitTo(t *track, f *frame, isMember bool) fit {
	x := fit{verdict: misfit, track: t}
	if t.sealed || t.ordered || !t.locate(f, isMember, &x) {
		return x
	}
	head := &t.head
	x.slot = t.slotOf(f, x.pos)
	x.lead = head.born + tick(x.slot-head.slot)*head.period - f.began
	stamp := t.stampOf(f)
	x.foretold = t.foretells(stamp, x.slot) || x.pos < head.pos && (head.foretells(stamp, x.slot) || t.neighbour(x.pos).bearsOut(stamp, x.slot) || t.former.foretells(stamp, x.slot))
	x.vacant = !x.jointed && x.pos >= t.next && !t.has(x.pos)
	step, stamped := x.pos-head.pos, stamp != release.NoStamp && head.air != release.NoStamp && !t.loops() && !x.jointed
	// ahead is by how much its stamp is later than its place's. A pause or a restart makes up for the lead.
	var ahead tick
	if stamped {
		ahead = stamp - airFrom(head, x.slot)
		x.fresh = (ahead + x.lead).Abs() <= jitter+2*head.period
	}
	// A frame that lies behind the head is no older than a path or a backlog can make it.
	inReach := -x.lead <= skew || x.pos > t.first.pos && -x.lead <= reach
	switch {
	case t.signer != 0 && (x.pos < t.next || t.has(x.pos)):
		x.verdict = overdue
	case t.signer != 0:
		x.verdict = certain
	case t.has(x.pos):
		// Too old to be remembered by its bytes, or another's.
		if x.foretold && x.jointed {
			x.verdict = echo
		} else if x.foretold && -x.lead > reach {
			x.verdict = overdue
		}
	case step < 0 && !x.foretold && -x.lead > newDelay && ahead > -x.lead/2 && ahead < sameClock-x.lead:
		// It has been sent after the head, so it is a restart's.
	case step < 0 && !x.foretold && x.pos < t.first.pos && f.began-t.first.began > burstTime && t.next == unbegun:
		x.verdict = echo
	case step < 0 && (x.foretold || x.lead.Abs() <= jitter && x.pos > t.first.pos || inReach && (!stamped || stamp <= head.air || x.pos >= t.next && (isMember && x.pos > t.first.pos || -x.lead <= skew))):
		x.verdict = certain
		if x.pos < t.next {
			x.verdict = overdue
		}
		if x.pos < t.next && t.stage == unproved {
			x.verdict = misfit // strays have given up no place
		}
		if x.verdict == overdue && !isMember && !x.foretold && -x.lead > skew/2 {
			x.verdict = echo // no path is that slow, so it may be a restart
		}
	case step < 0:
		if !stamped || stamp <= head.air {
			x.verdict = echo
		}
	case x.jointed && x.lead > skew:
	case !x.foretold && (x.lead > max(skew, smallStep*head.period) || t.stage == unproved && -x.lead > skew && (step > 1 || !isMember)):
	case x.jointed && !x.counted && t == t.line.current:
		x.verdict = possible
	case isMember && (x.foretold || step == 1 || !stamped && step <= smallStep):
		x.verdict = certain
	case isMember && x.lead <= max(jitter, head.period) && tick(step)*head.period <= skew &&
		(!stamped || stamp > head.air || step <= smallStep+1 && (head.air-stamp <= sameClock || x.lead.Abs() <= head.period/4)):
		x.verdict = certain
	case x.foretold || !stamped || step <= smallStep || stamp > head.air || x.lead.Abs() <= max(jitter, head.period):
		x.verdict = possible
	}
	return x
}

// locate finds a frame's position by its numbers. SEQ and counter agree on it, or else a
// member carries on with one of them, as behind a switch or in a loop.
func (t *track) locate(f *frame, isMember bool, x *fit) bool {
	if t.signer != 0 || f.Signature.Run != 0 {
		x.pos = f.Signature.Position
		return t.signer == f.Signature.Run
	}
	head, stamp := &t.head, t.stampOf(f)
	if f.modulus != head.modulus {
		// A packet that is no frame may lie between two that are.
		x.pos = head.pos + int64(seqnum.Ahead(f.seq, head.seq))
		return isMember && f.modulus == 0 && seqnum.Near(f.seq, head.seq, smallStep)
	}
	byClock := inFrames(f.began-head.born, head.period)
	byStamp := byClock
	if stamp != release.NoStamp && head.air != release.NoStamp {
		byStamp = inFrames(stamp-head.air, head.period)
	}
	for _, around := range [...]int64{0, byStamp, byClock} {
		if step, agree := head.stepTo(&f.place, around); agree {
			x.pos = head.pos + step
			return true
		}
	}
	if step := int64(seqnum.Ahead(f.seq, head.seq)); t.loops() && step >= -seqnum.Reorder && step <= seqnum.Reorder {
		x.pos = head.pos + step
		return true
	}
	if step, agree := t.joint.stepTo(&f.place, 0); t.jointed && agree {
		x.pos = t.joint.pos + step
		if x.pos < head.pos {
			return true
		}
	}
	bySeq, byCount := int64(f.seq-head.seq), seqnum.Nearest(f.counter-head.counter, byStamp, head.modulus)
	keepsTime := byCount <= smallStep || bySeq == 1 && (tick(byCount-byClock)*head.period).Abs() <= max(jitter, head.period)
	counted := t.foretells(stamp, head.slot+byCount) || stamp == release.NoStamp && byCount >= 1 && keepsTime
	followsOn := bySeq >= 1 && (bySeq <= smallStep || (tick(bySeq-byClock)*head.period).Abs() <= jitter+head.period)
	x.jointed, x.counted = true, counted && !t.loops() && (byCount > 0 || !followsOn && tick(-byCount)*head.period <= longestBacklog)
	x.pos = head.pos + byCount
	if bySeq == 1 || !x.counted {
		x.pos = head.pos + bySeq // it has paused, or its recording begins again
	}
	// A new track takes no break, which would prove it by another run's frames, but a number may be stuck.
	isStuck := t.stage != chosen && (f.seq == head.seq || f.counter == head.counter) && (stamp == release.NoStamp || head.foretells(stamp, head.slot+1))
	return isMember && (t == t.line.current || isStuck) && (x.counted && byCount != 0 || followsOn)
}

// stepTo returns how far SEQ has moved to another frame, taking the wrap that comes closest
// to a guess, and whether the counter has moved as far.
func (p *place) stepTo(to *place, around int64) (step int64, agree bool) {
	step = seqnum.Nearest(int64(to.seq)-int64(p.seq), around, 1<<16)
	return step, p.modulus == to.modulus && (p.modulus == 0 || seqnum.Mod(p.counter+step-to.counter, p.modulus) == 0)
}

// slotOf goes by the counter as far as the time that has passed allows, and else by the position.
func (t *track) slotOf(f *frame, pos int64) int64 {
	near := t.neighbour(pos)
	step := pos - near.pos
	switch {
	case near.modulus == 0 || f.modulus != near.modulus && f.modulus != 0:
		return near.slot + step
	case f.modulus == 0:
		return near.slot + step - 1
	case step < 0 || t.loops() || seqnum.Mod(near.counter+step-f.counter, near.modulus) == 0:
		return near.slot + step
	}
	elapsed := inFrames(f.began-near.born, near.period)
	if counted := seqnum.Mod(f.counter-near.counter, near.modulus); counted >= 1 && counted <= step {
		return near.slot + counted
	}
	if counted := seqnum.Nearest(f.counter-near.counter, elapsed, near.modulus); counted > step && tick(counted-elapsed)*near.period <= time.Second {
		return near.slot + counted
	}
	return near.slot + step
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
		return x.verdict != overdue && (owner == nil || owner.stage != chosen || f.Signature.Time.Sub(time.Unix(0, 0))-owner.signed > skew)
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
		if isNewcomer && t != owner && t.stage != chosen && len(t.members) == 1 && t.member(f.source()) != nil && t.queue.Len() > 0 {
			isLater := t.head.air != release.NoStamp && owner.head.air != release.NoStamp && t.head.air > owner.head.air
			if owner.stage == chosen && !isLater || b.fitTo(owner, t.front(), true).verdict > echo {
				b.merge(t, owner)
			}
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
		t.signed = f.Signature.Time.Sub(time.Unix(0, 0))
		t.age = min(t.age+f.period/drift, f.began-t.signed)
		b.hear(t, f.Whole)
		b.noteHealth(t, f)
	}
}

// noteJoint marks a restart where SEQ has begun anew and the frames go on.
func (b *Buffer) noteJoint(t *track, f *frame, x *fit) {
	t.joint, t.jointed = t.head, true
	// A pause leaves SEQ as it was, and the seam of a loop the pace too.
	paused := x.counted && f.seq == t.head.seq+1
	if b.Mode != Merge {
		// Multiplexers that stand in for each other count by the clock, through a pause too.
		places := f.slot - t.head.slot
		if x.counted {
			places = seqnum.Mod(f.counter-t.head.counter, f.modulus)
		}
		paused = seqnum.Follows(f.seq, t.head.seq, int(min(places-1, seqnum.MaxGap)))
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
