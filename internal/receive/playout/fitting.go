package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// skew is how far the paths of one run can be apart, and reach how far behind its track's
	// clock a backlog is recognised without a timestamp.
	skew  = 3 * time.Second
	reach = 30 * time.Second
	// jitter is what an ordinary link does to the time of arrival.
	jitter = 100 * time.Millisecond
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
	if t.sealed || t.ordered || !b.locate(t, f, isMember, &x) {
		return x
	}
	head := &t.head
	x.slot = t.slotOf(f, x.pos)
	x.lead = head.born + tick(x.slot-head.slot)*head.period - f.began
	stamp := t.stampOf(f)
	x.foretold = t.foretells(stamp, x.slot)
	if !x.foretold && x.pos < head.pos {
		x.foretold = head.foretells(stamp, x.slot) || t.neighbour(x.pos).bearsOut(stamp, x.slot) || t.former.foretells(stamp, x.slot)
	}
	isTaken := t.has(x.pos)
	x.vacant = !x.jointed && x.pos >= t.next && !isTaken
	isStamped := stamp != release.NoStamp && head.air != release.NoStamp && !t.loops() && !x.jointed
	w := witnesses{isMember: isMember, isStamped: isStamped}
	if isStamped {
		w.pastHead, w.pastPlace = stamp-head.air, stamp-airFrom(head, x.slot)
		x.fresh = (w.pastPlace + x.lead).Abs() <= jitter+2*head.period
	}
	switch {
	case t.signer != 0 && (x.pos < t.next || isTaken):
		x.verdict = overdue
	case t.signer != 0:
		x.verdict = certain
	case isTaken && x.foretold && x.jointed:
		x.verdict = echo
	case isTaken && x.foretold && -x.lead > reach:
		x.verdict = overdue // it is too old to be remembered by its bytes
	case isTaken:
	case x.pos < head.pos:
		x.verdict = t.judgeBehind(f, &x, w)
	default:
		x.verdict = t.judgeAhead(&x, w)
	}
	return x
}

// witnesses are what speaks for a frame besides its numbers.
type witnesses struct {
	isMember, isStamped bool
	// Its stamp is so much later than that of the head, and of its own place. Both are 0 unless isStamped.
	pastHead, pastPlace tick
}

// judgeBehind is for an empty place behind the head.
func (t *track) judgeBehind(f *frame, x *fit, w witnesses) verdict {
	age, isWithin, isOpen := -x.lead, x.pos > t.first.pos, x.pos >= t.next
	// It is no older than a path or a backlog can make it.
	wasOvertaken := w.isMember && t.first.pos-x.pos <= smallStep && (f.began-t.first.began).Abs() <= jitter
	inReach := age <= skew || (isWithin || wasOvertaken) && age <= reach
	isPlausible := age.Abs() <= jitter && isWithin || inReach && (w.pastHead <= 0 || isOpen && (w.isMember && isWithin || age <= skew))
	switch {
	case x.foretold:
	case !isWithin && x.lead > skew:
		return misfit // it came before it can have been made
	case age > newDelay && w.pastPlace > age/2 && w.pastPlace < age+sameClock:
		return misfit // it has been stamped after the head, so it is a restart's
	case w.pastPlace < -longestBacklog && (!w.isMember || age > skew):
		return echo // a stray from another day has found a gap
	case !isWithin && t.next == unbegun && f.began-t.first.began > burstTime:
		return echo
	case !isPlausible && w.pastHead <= 0:
		return echo
	case !isPlausible:
		return misfit
	}
	switch {
	case isOpen:
		return certain
	case t.stage == unproved:
		return misfit // strays have given up no place
	case !w.isMember && !x.foretold && (age > skew/2 || !isWithin && age > newDelay):
		return echo // it is a restart's, unless its path turns out to be that slow
	}
	return overdue
}

// judgeAhead is for a place past the head.
func (t *track) judgeAhead(x *fit, w witnesses) verdict {
	step, period := x.pos-t.head.pos, t.head.period
	isTooSoon := x.lead > max(skew, smallStep*period)
	isTooLate := t.stage == unproved && -x.lead > skew && (step > 1 || !w.isMember)
	// A stamp that has gone back may be that of a stray from another day.
	stampWillDo := !w.isStamped || w.pastHead > 0 || step <= smallStep+1 && (-w.pastHead <= sameClock || x.lead.Abs() <= period/4)
	switch {
	case x.jointed && x.lead > skew, !x.foretold && (isTooSoon || isTooLate):
		return misfit
	case x.jointed && !x.counted && t == t.line.current:
		return possible
	case w.isMember && (x.foretold || step == 1 || !w.isStamped && step <= smallStep):
		return certain
	case w.isMember && x.lead <= max(jitter, period) && tick(step)*period <= skew && stampWillDo:
		return certain
	case x.foretold || !w.isStamped || step <= smallStep || w.pastHead > 0 || x.lead.Abs() <= max(jitter, period):
		return possible
	}
	return misfit
}

// locate finds a frame's position by its numbers. SEQ and counter agree on it, or else a
// member carries on with one of them, as behind a switch or in a loop.
func (b *Buffer) locate(t *track, f *frame, isMember bool, x *fit) bool {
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
	mayHavePaused := b.mayHavePaused(bySeq, byCount)
	keepsTime := mayHavePaused && (tick(byCount-byClock)*head.period).Abs() <= max(jitter, head.period)
	counted := t.foretells(stamp, head.slot+byCount) || keepsTime || stamp == release.NoStamp && byCount >= 1 && byCount <= smallStep
	followsOn := bySeq >= 1 && (bySeq <= smallStep || (tick(bySeq-byClock)*head.period).Abs() <= jitter+head.period)
	x.jointed, x.counted = true, counted && !t.loops() && (byCount > 0 || !followsOn && tick(-byCount)*head.period <= longestBacklog)
	x.pos = head.pos + byCount
	if bySeq == 1 && mayHavePaused || !x.counted {
		x.pos = head.pos + bySeq // it has paused, or its recording begins again
	}
	// A new track takes no break, which would prove it by another run's frames, but a number may be stuck.
	isStuck := t.stage != chosen && (f.seq == head.seq || f.counter == head.counter) && (stamp == release.NoStamp || head.foretells(stamp, head.slot+1))
	return isMember && (t == t.line.current || isStuck) && (x.counted && byCount != 0 || followsOn)
}

// mayHavePaused reports whether SEQ may have stood still while the counter followed the clock, as
// it does in multiplexers that stand in for each other. With a lone one, a short skip is rather
// a restart, whose first frames may yet come.
func (b *Buffer) mayHavePaused(bySeq, byCount int64) bool {
	if b.Mode == Merge || len(b.Priority) == 1 {
		return bySeq == 1 && byCount > smallStep
	}
	return bySeq >= 1 && bySeq < byCount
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
	if counted := seqnum.Nearest(f.counter-near.counter, elapsed, near.modulus); counted > step && tick(counted-elapsed)*near.period <= time.Second {
		return near.slot + counted
	}
	if counted := seqnum.Mod(f.counter-near.counter, near.modulus); counted >= 1 && counted <= step {
		return near.slot + counted
	}
	return near.slot + step
}
