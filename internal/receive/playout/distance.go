package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// sameClock is how far the timestamps of two multiplexers may be apart at one moment, and
	// still be compared. Counters alone may be alignedSkew apart, or alignedFrames if that is more.
	sameClock     = 10 * time.Second
	alignedSkew   = 2 * time.Second
	alignedFrames = 8
	// longestBacklog is how much older than it seems a frame may be.
	longestBacklog = 2 * time.Minute
	// burstTime is how long it may take to read a backlog.
	burstTime = 500 * time.Millisecond
)

// A basis is what a distance rests on, from the weakest to the best.
type basis uint8

const (
	unknown basis = iota
	// bySuccession says only that one run follows the other.
	bySuccession
	byArrival
	byAirTime
	// byNumber is within a track, or between multiplexers that are aligned.
	byNumber
)

// A distance is how many places one frame lies after another.
type distance struct {
	places int64
	basis
	// offset is by how much its stamps are later at equal counters.
	offset tick
}

// fromCursor returns how far a frame of a track lies after the last real one that went out.
func (b *Buffer) fromCursor(t *track, p *place) distance {
	if d, settled := b.fromRun(p); settled {
		return d
	}
	last := &b.last
	switch last.track {
	case nil:
		return distance{places: 1, basis: bySuccession}
	case t:
		places := p.slot - last.slot
		if p.air != release.NoStamp && last.air != release.NoStamp && (len(b.lines) > 1 || b.fillers > 0) && !last.foretells(p.stamp, p.slot) {
			// A sender that has paused has left air time out. One whose stamps have jumped has not.
			byStamp := int64((p.air - last.air + exactStamp) / p.period)
			if b.fillers > 0 || inFrames(p.began-last.born, p.period) > (places+byStamp)/2 {
				places = max(places, byStamp)
			}
			if places <= int64(b.fillers) && !p.isAsStamped(&last.place) && p.followsPause(&last.place) {
				return b.acrossPause(t, p, places)
			}
		}
		if b.fillers > 0 && p.air == release.NoStamp && p.lap > last.lap && p.followsPause(&last.place) {
			places = max(places, inFrames(p.began-last.born, p.period)) // a restart has only taken up the counter where it stood
		}
		return distance{places: max(places, min(p.pos-last.pos, 1)), basis: byNumber}
	}
	if b.wasStoodInFor(t, p) {
		return distance{basis: byNumber}
	}
	d := b.between(last.track, &last.place, t, p)
	namesPlace := p.air != release.NoStamp && t.hasSoundStamps() && (p.air-airFrom(&last.place, last.slot+d.places)).Abs() <= exactStamp
	// A filler has had the place of a restart's frame only if its stamp names that, or it has none.
	isSettled := d.places > int64(b.fillers) || p.air == release.NoStamp && last.air == release.NoStamp || namesPlace
	// Where counter, stamp and clock all name a place that has gone out, a restart has it no more.
	isTaken := d.basis == byNumber && b.Schedule.Stamps && namesPlace && !p.late && !last.late
	// Nor has a run that comes back, and is no restart, the air time that another sender has had meanwhile.
	isTaken = isTaken || t.hasAired && d.basis >= byAirTime && d.places <= 0 && b.Schedule.Stamps && namesPlace && !last.late
	if last.track.line != t.line || isTaken || d.basis > byArrival && d.places >= 1 && isSettled {
		return d
	}
	// A restart may put stamps and counters back. Its frames must still go out, unless another
	// multiplexer carries on. That one may be about to restart too.
	for _, l := range b.lines {
		other := l.current
		switch {
		case d.basis <= byArrival || l == t.line || !b.works(l) || other.rival || other.first.born > last.born:
		case other.heard-t.first.born > b.silence(p.period) || b.waited(b.silentAt(other)) && b.urgency < delivery.Draining:
			return d
		case b.urgency < delivery.Draining:
			return distance{}
		}
	}
	return distance{places: max(d.places, 1), basis: bySuccession}
}

// wasStoodInFor reports whether an aligned multiplexer has had a frame's place, before a third sender had the air.
func (b *Buffer) wasStoodInFor(t *track, p *place) bool {
	return t.aligned && slices.ContainsFunc(b.lines, func(l *line) bool {
		other := l.aired.track
		if l == t.line || other == nil || other == b.last.track || !other.aligned {
			return false
		}
		d := b.between(other, &l.aired.place, t, p)
		return d.basis == byNumber && d.places <= 0
	})
}

// isAsStamped reports whether a frame's stamp is believed, and of the same clock as another's.
func (p *place) isAsStamped(other *place) bool {
	return p.air == p.stamp && (p.air-other.air).Abs() <= longestBacklog
}

// acrossPause places a frame that has come long after its filler, with a stamp that tells nothing.
// The next frames show by their pace whether its sender has paused, or its link has stalled.
func (b *Buffer) acrossPause(t *track, p *place, places int64) distance {
	span, took := tick(t.head.slot-p.slot)*p.period, t.head.began-p.began
	isRush := took < span-jitter || t.head.rushed && took < span/2
	isBelieved := t.anchor.pos > p.pos && span >= jitter
	if !isRush && !isBelieved && !b.waited(p.began+b.silence(p.period)+p.period) {
		return distance{}
	}
	if !isRush && span >= jitter {
		places = max(places, inFrames(p.began-b.last.born, p.period))
	}
	return distance{places: places, basis: byNumber}
}

// between relates two frames of different tracks: by their stamps, else by their counters,
// and by the tracks' clocks if those make no sense.
func (b *Buffer) between(first *track, from *place, second *track, to *place) distance {
	if d, settled := b.betweenSlots(from, to); settled {
		return d
	}
	period := to.period
	byClock := inFrames(second.bornAt(to)-first.bornAt(from), period)
	// A backlog makes a frame look younger than it is, and nothing makes it look older.
	steady := b.alive(second) && (second.heard-second.resumed >= time.Second || first.line == second.line && second.paced >= 2 && period >= slowPeriod)
	sane := func(places int64, limit, backlog tick) bool {
		off := tick(places-byClock) * period
		return off <= limit && (-off <= limit || !steady && -off <= backlog)
	}

	counted, modulus := to.counter-from.counter, to.modulus
	if modulus == 0 && from.modulus == 0 {
		counted, modulus = int64(to.seq)-int64(from.seq), 1<<16 // two paths from one sender
	} else if modulus != from.modulus {
		modulus = 0
	}
	var offset tick
	stamped := to.air != release.NoStamp && from.air != release.NoStamp && second.hasSoundStamps()
	if stamped {
		step := to.air - from.air
		byStamp := inFrames(step-1, period) // exactly half a frame rounds down
		if modulus != 0 {
			counted = seqnum.Nearest(counted, byStamp, modulus)
			offset = step - tick(counted)*period
		}
		switch {
		case modulus != 0 && offset.Abs() < period && (tick(counted-byClock)*period).Abs() <= longestBacklog:
			return distance{counted, byNumber, offset}
		case (b.Mode != ByCounter || first.line == second.line) && sane(byStamp, sameClock, longestBacklog):
			return distance{byStamp, byAirTime, offset}
		}
	}
	if modulus != 0 {
		counted = seqnum.Nearest(counted, byClock, modulus)
		limit := max(alignedSkew, alignedFrames*period)
		backlog := reach
		if first.line == second.line {
			limit = skew/4 + period
			if counted != 1 {
				backlog = 0 // a restart may begin its counter anywhere
			}
		} else if first.aligned && second.aligned || b.Mode == ByCounter {
			limit = reach
		}
		if sane(counted, limit, backlog) {
			if later := b.offsetOf(second.line) - b.offsetOf(first.line); !stamped && later.Abs() <= sameClock {
				counted += inFrames(later, period)
			}
			return distance{counted, byNumber, offset}
		}
	}
	if first.line != second.line && !b.waited(second.woken+burstTime) {
		return distance{offset: offset}
	}
	return distance{byClock, byArrival, offset}
}

// offsetOf is by how much a line's stamps were last seen to be later than the active one's, at equal counters.
func (b *Buffer) offsetOf(l *line) tick {
	if l == b.active {
		return 0
	}
	return l.alignment.Offset
}

// compare notes how a line on standby lies to the active one, while both work.
func (b *Buffer) compare(l *line) {
	active, t := b.active.current, l.current
	if !b.alive(active) || active.streak < proofFrames || t.streak < proofFrames {
		return
	}
	d := b.between(active, &active.head, t, &t.head)
	if d.basis == unknown {
		return
	}
	l.alignment = Alignment{Known: true, Aligned: d.basis == byNumber && d.offset.Abs() < t.head.period, Offset: d.offset}
	if l.alignment.Aligned {
		active.aligned = true
		t.aligned = true
	}
}

// Alignment compares an input on standby with the active one.
func (b *Buffer) Alignment(input int) Alignment {
	if l := b.lineOf(input); l != nil && l != b.active && b.Mode == Switch {
		return l.alignment
	}
	return Alignment{}
}
