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
	// reclaimAfter is how long a senior track must work again to take its line back. With the
	// end of a backlog that is still on time, that makes half a second of clean frames.
	reclaimAfter = 500*time.Millisecond - 2*jitter
	// signedApart is by how much two runs' times of signing must differ for the older to be a replay.
	signedApart = 10 * time.Second
)

// outranks reports whether a track has the better claim to the line.
func (b *Buffer) outranks(t, current *track) bool {
	if t.signer != 0 && (t.age-current.age).Abs() > signedApart {
		return t.displaces(current)
	}
	return !t.rival && t.rank.before(current.rank)
}

// displaces reports whether a track is signed so much later than another that this is a recording.
func (t *track) displaces(other *track) bool {
	return t.signer != 0 && other.age-t.age > signedApart && t.signed > other.signed
}

// isReplay reports whether a signed track is a recording of the past.
func (b *Buffer) isReplay(t *track) bool {
	current := t.line.current
	return t.signer != 0 && t.age-current.age > signedApart && t.signed <= current.signed
}

// precedes orders the tracks that may follow the current one.
func (t *track) precedes(other *track) bool {
	current := t.line.current
	// Of two that have run side by side, only one is the restart.
	overlap := min(t.head.born, other.head.born)-max(t.first.born, other.first.born) > jitter+max(t.head.lag, other.head.lag)
	return cmp.Or(
		compareBool(t.rival, other.rival),
		cmp.Compare(t.rank.machine, other.rank.machine),
		compareBool(overlap && other.sharesSource(current), overlap && t.sharesSource(current)),
		compareBool(overlap && other.countsOn(), overlap && t.countsOn()),
		cmp.Compare(t.front().born, other.front().born),
	) < 0
}

// countsOn reports whether a track's counter carries on from the current one's, as time has passed.
func (t *track) countsOn() bool {
	head, first := &t.line.current.head, &t.first
	return first.modulus == head.modulus && head.modulus != 0 &&
		seqnum.Mod(first.counter-head.counter-1, head.modulus) <= inFrames(first.born-head.born, head.period)+smallStep
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

// mayFollow reports whether a track is a stream that may have the line when its turn comes.
func (b *Buffer) mayFollow(t *track) bool {
	l := t.line
	isStranger := t.rank.machine > l.current.rank.machine
	if t.displaces(l.current) {
		return true
	}
	if t.stage == unproved && (b.urgency < delivery.Draining || t.streak < proofFrames) || t.mayBeTail() {
		return false
	}
	// One that counts on from the feed is the likelier restart, and has its time to show that.
	isLikelier := func(other *track) bool {
		return other != l.current && other.front() != nil && !other.rival && other.countsOn() && b.alive(other) && other.first.began > t.first.began
	}
	if b.alive(t) && !t.countsOn() && b.urgency < delivery.Draining && slices.ContainsFunc(l.tracks, isLikelier) {
		return false
	}
	// Where a spare works, nobody unknown goes on air before it has had its chance.
	return !t.rival && (!isStranger || l != b.active || b.Mode != Switch || !b.On.Silence) || !b.anotherWorks(l)
}

// mayBeTail reports whether all that a former track has brought may be the end of a run that has
// since restarted: a backlog, which spans no time, or what a slower path still had on its way.
func (t *track) mayBeTail() bool {
	current := t.line.current
	if t.stage != chosen || current.next == unbegun || t.head.born > current.first.born+jitter {
		return false
	}
	return t.head.trails || t.resumed < current.first.began || t.heard-t.resumed < t.head.period/2
}

// takesOver reports whether the turn of a track that may follow has come.
func (b *Buffer) takesOver(t *track) bool {
	current, f := t.line.current, t.front()
	silence, old := b.silence(current.head.period), current.front()
	isBack := b.alive(t) && (t.heard-t.resumed >= reclaimAfter && (old == nil || old.born >= f.born || t.line != b.active) || t.stage == chosen && (current.next == unbegun || b.last.track == t && t.head.born > current.first.born))
	if t.displaces(current) || isBack && b.outranks(t, current) {
		return true
	}
	switch {
	case old != nil && current.streak >= proofFrames || old != nil && b.last.track != nil:
		return false
	case t.rival || t.stage == chosen && !b.outranks(t, current):
		// It must go on alone. After a pause of both, it may merely be the first to be read.
		return t.heard-max(current.heard, t.outlasting-f.period) >= silence && b.waited(0)
	case current.streak < proofFrames && current.next <= current.first.pos+proofFrames && !b.alive(current):
		return true
	case t.line != b.active && t.countsOn() && t.rank.machine == current.rank.machine:
		return true
	case t.sharesSource(current) && (f.modulus != 0 && seqnum.Mod(f.counter-current.head.counter, f.modulus) == 1 || f.timed && !f.late && b.reached(b.due(f))):
		return true
	}
	// A slower path may still bring the end of the old run.
	tailEnds := min(current.copied()+silence, f.Ready+b.Wait)
	if f.timed && !f.late {
		tailEnds = min(tailEnds, b.due(f))
	}
	if b.Mode == Merge || !t.sharesSource(current) || t.head.rushed {
		tailEnds = max(tailEnds, t.woken+readingTime)
	}
	return b.waited(max(b.silentAt(current), tailEnds))
}

// succeed makes a track the current one of its line.
func (b *Buffer) succeed(t *track) {
	l, old := t.line, t.line.current
	for t.queue.Len() > 1 && t.beginsFalsely() {
		b.refuse(t)
	}
	f := t.front()
	step, carriesOn := old.head.carriesOn(&f.place)
	// Multiplexers that stand in for each other count by the clock, through a pause too.
	carriesOn = t.signer == 0 && (carriesOn || b.Mode != Merge && step >= 1 && (step == 1 || t.countsOn() && step <= seqnum.Mod(f.counter-old.head.counter, f.modulus)))
	if !carriesOn && old.head.pos > old.first.pos && !t.displaces(old) && t.stage != chosen && (l == b.active || t.countsOn()) {
		f.NewRun = true
	}
	if !t.sharesSource(old) {
		b.Takeovers++
		b.Successor = f.Peer
	}
	l.current = t
	if t.stage == chosen && old.next == unbegun && t.head.born <= old.first.born {
		old.stage = proved // a slower path has brought the end of the run before, so its turn is yet to come
		for _, held := range old.queue.Items() {
			held.NewRun = held.NewRun && held.lap > 0
		}
		return
	}
	if t.displaces(old) && (b.last.track == nil || b.last.track == old) {
		b.cursor = cursor{filling: filling{model: b.model}} // the stream begins only now
	}
	for _, other := range l.tracks {
		if other.stage != chosen && other != t && other.rank.machine == t.rank.machine {
			other.rank.address = b.arrivals // it has lost its claim
		}
	}
	if b.outranks(t, old) {
		t.rival = false
		old.rival = true
		b.disown(old)
	}
	t.stage, t.echo = chosen, false
	if old.streak < proofFrames && old.head.pos-old.first.pos < proofFrames {
		// It had the line only for being the first.
		old.stage = unproved
		old.rank = rank{b.arrivals, b.arrivals, b.arrivals}
		old.sealed = true
	}
	b.refuseAll(old)
}

// disown counts what a rival has brought while it passed for a restart.
func (b *Buffer) disown(t *track) {
	if t.unneeded > 0 {
		b.Disown(t.members[0].input, t.members[0].peer, t.unneeded)
		t.unneeded = 0
	}
}

// beginsFalsely reports whether the first frame of a track that takes over is no part of that. Another
// machine has the air only from the silence on, and a stray may lie just before a restart's numbers.
func (t *track) beginsFalsely() bool {
	old, f := t.line.current, t.front()
	if t.stage == chosen || t.displaces(old) {
		return false
	}
	isOld := f.stamp != release.NoStamp && old.head.air != release.NoStamp && old.head.air-f.stamp > longestBacklog
	return isOld && t.signer == 0 && t.head.stamp != release.NoStamp && t.head.stamp-f.stamp > longestBacklog ||
		old.heard >= f.Whole && (t.rank.machine > old.rank.machine || t.beganTooSoon())
}

// beganTooSoon reports whether a track's first frame was made with the current one's last, which
// leaves no time for a restart. Only a path that has brought both can show that.
func (t *track) beganTooSoon() bool {
	old, f := t.line.current, t.front()
	isSamePath := func(m member) bool {
		return f.source().sharesMachine(m) && m.source != f.source() && t.first.began-m.heard < jitter+f.period
	}
	keptPace := !old.head.isDelayed() && old.heard-old.resumed >= burstTime
	return keptPace && !t.rank.before(old.rank) && t.bornAt(&t.first) < old.head.born+f.period/2 && slices.ContainsFunc(old.members, isSamePath)
}

// carriesOn reports whether SEQ and counter of a frame of another track count on from here, and by how much.
func (p *place) carriesOn(to *place) (step int64, ok bool) {
	const longestUnexplainedGap = 3000
	step, agree := p.stepTo(to, 0)
	return step, agree && step > 0 && step <= longestUnexplainedGap
}
