package playout

import (
	"time"

	"github.com/dcp/dcp/internal/receive/release"
)

// missedBefore counts the places since the last real frame that have had none. Numbers count
// them within a run, and time across a restart.
func (b *Buffer) missedBefore(o *offer) int64 {
	f, last := o.frame, &b.last
	slots, ofRun := b.slotsAhead(&f.place)
	switch {
	case last.track == nil:
		return 0
	case ofRun:
		return slots + int64(b.fillers) - 1
	case last.track == f.track && last.lap == f.lap:
		return b.missedInRun(f)
	case last.track.line != f.track.line && o.basis == byNumber:
		return o.places - 1
	case last.track.line != f.track.line && o.basis == byAirTime:
		return max(int64((f.air-last.air+time.Millisecond)/f.period)-1, 0) // part of a place is none
	}
	if step, ok := last.carriesOn(&f.place); ok && last.track.line == f.track.line && f.track.signer == 0 {
		return step - 1
	}
	return b.missedByTime(o)
}

func (b *Buffer) missedInRun(f *frame) int64 {
	missed := f.pos - b.last.pos - 1
	if b.Mode == ByCounter {
		missed = max(f.slot-b.last.slot-1, 0)
	}
	// A restart within a gap can come out on the same numbers.
	if byStamp, ok := b.last.stampsTo(&f.place); ok && missed > 0 && byStamp <= inFrames(f.began-b.last.born, f.period)+1 {
		return max(missed, byStamp-1)
	}
	return missed
}

// missedByTime takes stamps and counters only as far as the arrivals bear them out, since a
// restart may set them anywhere.
func (b *Buffer) missedByTime(o *offer) int64 {
	f := o.frame
	lag := min(f.Lag, time.Second)
	places, slack := b.placesByClock(f), newDelay+lag
	byStamp, isStamped := b.last.stampsTo(&f.place)
	switch {
	case o.basis == byNumber && b.last.track != f.track && (o.places == 1 || (tick(o.places-places)*f.period).Abs() < jitter+lag):
		return o.places - 1
	case isStamped && byStamp >= 1 && tick(byStamp-places)*f.period < slack:
		return byStamp - 1
	case tick(places-1)*f.period < slack:
		return 0 // arrivals alone cannot tell a short break from a slower path
	}
	return places - 1
}

// stampsTo returns how many places two frames are apart, if both have stamps that are believed.
func (p *place) stampsTo(to *place) (places int64, ok bool) {
	if p.stamp == release.NoStamp || to.stamp == release.NoStamp || p.air != p.stamp || to.air != to.stamp {
		return 0, false
	}
	return inFrames(to.air-p.air, to.period), (to.air - to.born - p.air + p.born).Abs() <= longestBacklog
}

func (b *Buffer) placesByClock(f *frame) int64 {
	from := b.last.track.bornAt(&b.last.place)
	if !b.last.rushed && b.last.began-b.last.born > newDelay {
		from = b.last.began // its track's clock had yet to follow a pause
	}
	return inFrames(f.track.bornAt(&f.place)-from, f.period)
}
