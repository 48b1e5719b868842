package playout

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/seen"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// reclaimAfter is how long a senior track must work again to take its line back.
	reclaimAfter = 500 * time.Millisecond
	// signedApart is by how much two runs' times of signing must differ for the older to be a replay.
	signedApart = 10 * time.Second
	// keptFor is how long a frame is kept that nothing has asked for.
	keptFor = 10 * time.Second
)

// A line is the tracks of one input or, where inputs are merged, of all.
type line struct {
	// input is NoInput once that has been removed.
	input, priority int
	// tracks has the oldest first.
	tracks  []*track
	current *track
	// history tags each packet with the id of its track.
	history seen.Packets

	// left is when the selector last left it, and leftFor why.
	left      tick
	leftFor   Cause
	alignment Alignment
	// lost counts the frames that it has never brought.
	lost uint64
}

func (l *line) remove(t *track) {
	l.tracks = slices.DeleteFunc(l.tracks, func(other *track) bool { return other == t })
}

// track returns the track with that id, or nil.
func (l *line) track(id uint16) *track {
	for _, t := range l.tracks {
		if t.id == id {
			return t
		}
	}
	return nil
}

// rankFor returns the rank of a new track.
func (l *line) rankFor(s source, arrival uint64) rank {
	r := rank{arrival, arrival, arrival}
	for _, t := range l.tracks {
		for _, m := range t.members {
			if t.stage == unproved || t.rival && m.source != s || !s.sharesMachine(m) {
				continue
			}
			inherited := rank{t.rank.machine, arrival, arrival}
			if m.source == s {
				inherited.address = t.rank.address
			}
			if inherited.before(r) {
				r = inherited
			}
		}
	}
	return r
}

func (b *Buffer) silentAt(t *track) tick { return t.heard + b.silence(t.head.period) }

func (b *Buffer) alive(t *track) bool { return b.now < b.silentAt(t) }

// review settles what can be settled between the tracks of a line, and reports whether that
// has changed which frames are next.
func (b *Buffer) review(l *line) bool {
	var heir *track
	for i := 0; i < len(l.tracks); i++ {
		t := l.tracks[i]
		if t == l.current {
			continue
		}
		if t.queue.Len() > 0 && t.stage != chosen && !t.rival {
			x := b.fitTo(l.current, t.front(), t.sharesSource(l.current))
			if x.jointed && b.fitsAnother(t) {
				x.verdict = misfit
			}
			if x.verdict >= overdue && b.adopts(t, &x) || x.vacant && b.isBorneOut(t) {
				b.merge(t, l.current)
				return true
			}
			if x.verdict >= overdue && (x.foretold || x.lead > -jitter || l.current.heard < t.resumed) {
				continue // it may be a faster path, or the same one under a new address
			}
		}
		b.dropOutlived(t)
		switch {
		case t.queue.Len() == 0 && t.stage == unproved && b.now-t.heard > keptFor:
			l.remove(t)
			i--
		case t.queue.Len() > 0 && (heir == nil || t.precedes(heir)) && b.mayFollow(t):
			heir = t
		}
	}
	if heir == nil || !b.takesOver(heir) || !b.decided() {
		return false
	}
	b.succeed(heir)
	b.review(l) // another path may have brought its first frames
	return true
}

func (t *track) sharesSource(other *track) bool {
	return slices.ContainsFunc(t.members, func(m member) bool { return other.member(m.source) != nil })
}

// adopts reports whether a track that fits into the current one is to be taken for the same
// run. A twin multiplexer would fit too, so it has to be needed.
func (b *Buffer) adopts(t *track, x *fit) bool {
	current, f := t.line.current, t.front()
	onTime := x.foretold || x.lead <= max(jitter, f.period)
	step, disputed := x.pos-current.head.pos, x.jointed && !x.counted || f.stamp != release.NoStamp && !x.foretold && !x.fresh && !current.loops()
	isOfOtherTime := f.stamp != release.NoStamp && current.anchored && (f.stamp-current.anchor.air).Abs() > longestBacklog
	// The longer the gap, the more strays would fit into it, so the clock must agree too.
	isExpected := t.rank.machine == current.rank.machine && (-x.lead <= max(skew, tick(step)*f.period/16) || x.fresh || t.sharesSource(current) && tick(step)*f.period <= keptFor)
	switch {
	case x.verdict != overdue && x.pos < current.first.pos && (isOfOtherTime || t.stage != proved && !x.foretold && !t.leadsUpTo(current, x)):
		return false // a stray that lies just before a restart's numbers
	case x.verdict != overdue && t.stage != proved && x.jointed && (!x.counted || step < 0):
		return false
	case x.verdict == overdue || x.verdict == certain && (x.foretold || onTime && step < 0 || x.lead <= f.period && !x.jointed || !disputed && (onTime || t.stage == proved)):
		return true
	case !x.foretold && t.stage != proved && (disputed || !onTime || step > smallStep && !isExpected):
		return false
	case onTime && t.stage == proved && current.heard <= t.resumed:
		return true
	case f.timed && !f.late && onTime && current.queue.Len() == 0 && b.reached(b.due(f)-f.period*tick(x.slot-current.head.slot-1)):
		return true
	}
	return b.waited(b.silentAt(current))
}

// leadsUpTo reports whether a track's frames end just before the first of another, and come from its sender.
func (t *track) leadsUpTo(other *track, x *fit) bool {
	s := t.front().source()
	isFormer := other.member(s) == nil && t.rank.address < t.rank.own && slices.ContainsFunc(other.members, s.sharesMachine)
	return other.first.pos-x.pos <= t.head.pos-t.front().pos+smallStep && t.rank.machine <= other.rank.machine && !isFormer
}

// fitsAnother reports whether a track's SEQ and counter both fit in with another that waits.
func (b *Buffer) fitsAnother(t *track) bool {
	return slices.ContainsFunc(t.line.tracks, func(other *track) bool {
		if other == t || other.front() == nil {
			return false
		}
		x := b.fitTo(other, t.front(), false)
		return x.verdict >= possible && !x.jointed
	})
}

// isBorneOut reports whether another track's newest frame is where the current one's numbers, and its
// stamps or its clock, would be by now.
func (b *Buffer) isBorneOut(t *track) bool {
	x := b.fitTo(t.line.current, t.queue.Items()[t.queue.Len()-1], t.sharesSource(t.line.current))
	return x.verdict == certain && x.foretold || x.verdict == possible && !x.jointed && t.stage == proved && x.lead.Abs() <= jitter && t.line.current.heard <= t.resumed
}

// dropOutlived refuses the frames of a track that the current one has gone on without.
func (b *Buffer) dropOutlived(t *track) {
	current := t.line.current
	for f := t.front(); f != nil; f = t.front() {
		switch {
		case b.isReplay(t):
			b.discard(t, delivery.Foreign)
		case b.outranks(t, current):
			if t.displaces(current) || f.follows(&current.passed) && !b.expired(f) || current.next == unbegun {
				return
			}
			b.refuse(t)
		case b.ranBeside(t):
			t.rival = t.rival || !t.echo && current.streak > 1
			b.refuse(t)
		case t.rival && slices.ContainsFunc(b.lines, func(l *line) bool { return f.Whole <= l.current.heard && (l == t.line || !l.current.rival) }):
			b.refuse(t)
		case b.expired(f) && (t.queue.Len() > smallStep && b.expired(t.queue.Items()[smallStep]) || t.echo || current.heard > f.Whole):
			b.refuse(t)
		default:
			return
		}
	}
}

// follows reports whether a frame comes after one of another sender: by air time if their
// stamps can be compared, and else by arrival.
func (p *place) follows(other *place) bool {
	if p.air != release.NoStamp && other.air != release.NoStamp && (p.air-p.born-other.air+other.born).Abs() <= sameClock {
		return p.air > other.air+p.period/2 || p.born > other.born
	}
	return p.began >= other.began
}

func (b *Buffer) expired(f *frame) bool {
	return b.now-f.Ready > keptFor && b.now-b.due(f) > keptFor
}

func (b *Buffer) refuse(t *track) {
	why := t.refusal()
	if why == delivery.Unneeded && t != t.line.current {
		b.Late++
	}
	b.discard(t, why)
}

func (b *Buffer) refuseAll(t *track) {
	for t.queue.Len() > 0 {
		b.refuse(t)
	}
}

// ranBeside reports whether the current track has gone on after another's first frame. A restart
// can overtake the end of the run before, but only by a faster path.
func (b *Buffer) ranBeside(t *track) bool {
	current, f := t.line.current, t.front()
	// The same path is the one from the same machine, or else the input's only one.
	var machine netip.Addr
	paths, heard := 0, -never
	isKnown := slices.ContainsFunc(current.members, f.source().sharesMachine)
	for _, m := range current.members {
		if m.input == f.Input && f.Whole-m.heard < keptFor && (!isKnown || f.source().sharesMachine(m)) {
			if paths == 0 || m.peer.Addr() != machine {
				paths++
			}
			machine, heard = m.peer.Addr(), max(heard, m.heard)
		}
	}
	// What the old run brings long after its time says nothing of its life.
	overlap := current.head.born - f.born
	if current.head.paused && current.head.began-current.head.born > time.Second {
		overlap = current.head.began - current.head.lag - f.born
	}
	switch {
	case t.rival:
		return overlap > jitter/2
	case paths == 1:
		return min(min(heard, current.heard+f.lag)-f.Whole, overlap+skew) > jitter/2 && overlap > -b.Wait || overlap > b.Wait
	}
	return overlap > b.Wait
}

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
		compareBool(other.countsOn(), t.countsOn()),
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
	if t.stage == unproved && (b.urgency < delivery.Draining || t.streak < proofFrames) {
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

// takesOver reports whether the turn of a track that may follow has come.
func (b *Buffer) takesOver(t *track) bool {
	current, f := t.line.current, t.front()
	silence, old := b.silence(current.head.period), current.front()
	isBack := b.alive(t) && (t.heard-t.resumed >= reclaimAfter && (old == nil || old.born >= f.born || t.line != b.active) || t.stage == chosen && current.next == unbegun)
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
	if b.Mode == Merge || !t.sharesSource(current) {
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

// beginsFalsely reports whether the first frame of a track that takes over is no part of that. Another
// machine has the air only from the silence on, and a stray may lie just before a restart's numbers.
func (t *track) beginsFalsely() bool {
	old, f := t.line.current, t.front()
	if t.stage == chosen || t.displaces(old) {
		return false
	}
	isOld := f.stamp != release.NoStamp && old.head.air != release.NoStamp && old.head.air-f.stamp > longestBacklog
	return isOld && t.signer == 0 && t.head.stamp != release.NoStamp && t.head.stamp-f.stamp > longestBacklog ||
		t.rank.machine > old.rank.machine && old.heard >= f.Whole
}

// carriesOn reports whether SEQ and counter of a frame of another track count on from here, and by how much.
func (p *place) carriesOn(to *place) (step int64, ok bool) {
	const longestUnexplainedGap = 3000
	step, agree := p.stepTo(to, 0)
	return step, agree && step > 0 && step <= longestUnexplainedGap
}
