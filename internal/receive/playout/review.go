package playout

import (
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
)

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
			if x.jointed && b.hasBetterPlace(t) {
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
		if earlier := b.beginningOf(t); earlier != nil {
			b.merge(t, earlier)
			return true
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

// adopts reports whether a track that fits into the current one is to be taken for the same
// run. A twin multiplexer would fit too, so it has to be needed.
func (b *Buffer) adopts(t *track, x *fit) bool {
	current, f := t.line.current, t.front()
	onTime := x.foretold || x.lead <= max(jitter, f.period)
	step := x.pos - current.head.pos
	isOfOtherTime := f.stamp != release.NoStamp && current.anchored && (f.stamp-current.anchor.air).Abs() > longestBacklog
	// Numbers and clock together outweigh a stamp that is only somewhat off.
	stampObjects := f.stamp != release.NoStamp && !x.foretold && !x.fresh && !current.loops() && (isOfOtherTime || x.lead.Abs() > jitter)
	disputed := x.jointed && !x.counted || stampObjects
	// The longer the gap, the more strays would fit into it, so the clock must agree too.
	isExpected := t.rank.machine == current.rank.machine && (-x.lead <= max(time.Second, tick(step)*f.period/16) || x.fresh || t.sharesSource(current) && tick(step)*f.period <= keptFor)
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
	}
	if due, timed := b.timeFor(&current.head); timed && onTime && current.queue.Len() == 0 && b.reached(due+f.period) {
		return true
	}
	return b.waited(b.silentAt(current))
}

// beginningOf returns the track that has the first frames of a stream, if an outage has kept those
// from proving anything: their numbers lead to it.
func (b *Buffer) beginningOf(t *track) *track {
	f := t.front()
	if t.stage != proved || t.rival || f == nil {
		return nil
	}
	for _, earlier := range t.line.tracks {
		if earlier.stage != unproved || earlier.rival || earlier.echo || earlier.front() == nil {
			continue
		}
		x, head := b.fitTo(earlier, f, false), &earlier.head
		if !x.vacant || x.pos <= head.pos || f.began <= head.began || x.lead > skew {
			continue
		}
		// Strays that count like the old run can have just those numbers, but not the stamps, a
		// connection, or a port that is new with the restart.
		s := earlier.front().source()
		current := t.line.current
		_, countsAlike := current.head.stepTo(head, 0)
		isBorneOut := earlier.rank.machine == current.rank.machine && (!countsAlike || current.member(s) == nil || earlier.front().Preroll)
		if f.stamp != release.NoStamp && head.stamp != release.NoStamp {
			isBorneOut = f.isOfSameTime(head)
		}
		keepsTime := x.lead.Abs() <= jitter+(f.began-head.began)/drift
		if isBorneOut && (keepsTime || !countsAlike) {
			return earlier
		}
	}
	return nil
}

// leadsUpTo reports whether a track's frames end just before the first of another, and come from its sender.
func (t *track) leadsUpTo(other *track, x *fit) bool {
	s := t.front().source()
	isFormer := other.member(s) == nil && t.rank.address < t.rank.own && slices.ContainsFunc(other.members, s.sharesMachine)
	return other.first.pos-x.pos <= t.head.pos-t.front().pos+smallStep && t.rank.machine <= other.rank.machine && !isFormer
}

// hasBetterPlace reports whether a track is not to be joined on to the current one by a single number:
// both of its numbers fit in with another that waits, or a stream that came between them does.
func (b *Buffer) hasBetterPlace(t *track) bool {
	return slices.ContainsFunc(t.line.tracks, func(other *track) bool {
		if other == t || other.front() == nil {
			return false
		}
		x := b.fitTo(other, t.front(), false)
		cameBetween := other.stage == proved && !other.rival && other.head.began < t.first.began
		return x.verdict >= possible && !x.jointed || cameBetween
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
			isOnAir := t.line != b.active || b.last.track == current
			if t.displaces(current) || (f.follows(&current.passed) || !isOnAir) && !b.expired(f) || current.next == unbegun {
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
	if p.air != release.NoStamp && p.air == p.stamp && other.air != release.NoStamp && (p.air-p.born-other.air+other.born).Abs() <= sameClock {
		return p.air > other.air+p.period/2 || p.born > other.born
	}
	return p.began >= other.began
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
	if current.head.paused && current.head.delay() > time.Second {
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
