package playout

import (
	"time"

	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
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
	last, head := &b.last, &f.track.head
	places := max(f.slot-last.slot, 1)
	switch {
	case f.track.ordered && b.Mode != ByCounter:
		return f.pos - last.pos - 1
	case b.Mode != ByCounter:
		places = max(places, f.pos-last.pos)
	}
	// A restart within a gap can come out on the same numbers. Stamps and clock then show more.
	byTime := inFrames(min(f.began, head.began-tick(head.slot-f.slot)*f.period)-last.began, f.period)
	byStamp, isStamped := last.stampsTo(&f.place)
	if isStamped {
		byTime = min(byTime, byStamp)
	} else {
		byTime -= int64(jitter / f.period) // only what is sure is counted
	}
	more := tick(byTime-places) * f.period
	if places > 1 && more > time.Second && (isStamped || tick(places)*f.period > keptFor || more > excursion && !head.rushed) {
		return byTime - 1
	}
	return places - 1
}

// missedByTime takes stamps and counters only as far as the arrivals bear them out, since a
// restart may set them anywhere.
func (b *Buffer) missedByTime(o *offer) int64 {
	f := o.frame
	last, lag := &b.last, f.lag
	from, to := last.track.bornAt(&last.place), f.track.bornAt(&f.place)
	most := inFrames(to-from, f.period)
	if last.isDelayed() && !last.backlog && !last.trails || f.began-last.began < burstTime {
		from = last.began // its clock may not have followed a pause, or both be part of one backlog
	}
	places := inFrames(to-from, f.period)
	slack := int64(max(newDelay, 2*jitter+lag) / f.period)
	byStamp, isStamped := last.stampsTo(&f.place)
	isStamped = isStamped && f.track.hasSoundStamps()
	counted := seqnum.Nearest(f.counter-last.counter, most, max(f.modulus, 1))
	switch {
	case o.places == 1 && o.basis == byNumber && f.modulus != 0 && seqnum.Mod(f.counter-last.counter, f.modulus) == 1 && (f.track.head.rushed || tick(places)*f.period < skew):
		return 0
	case isStamped && byStamp == counted:
		return max(counted-1, 0)
	case isStamped && byStamp >= 1 && (byStamp >= places-slack || f.track.paced < proofFrames) && byStamp <= inFrames(f.began-last.born, f.period)+slack:
		return byStamp - 1
	case !isStamped && f.modulus != 0 && (tick(most-counted)*f.period).Abs() < 2*jitter+lag:
		return max(counted-1, 0)
	case places-1 <= slack:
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
