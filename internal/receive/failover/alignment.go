package failover

import (
	"math"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
)

// Without timestamps, multiplexers are aligned if their counters are at most
// alignedSkew apart, or alignedFrames if that is more.
const (
	alignedSkew   = 2 * time.Second
	alignedFrames = 8
)

// A pairing is what tells which frames of two sources are the same.
type pairing int

const (
	unknown   pairing = iota
	byArrival         // nothing does
	byAirTime         // their timestamps
	byNumber          // their frame counters or, on two paths from one sender, SEQ
)

// An Alignment compares a standby input with the active one.
type Alignment struct {
	// Known says that both have worked at the same time.
	Known, Aligned bool
	// Offset is by how much its timestamps are later at equal frame counters.
	Offset time.Duration
}

// A distance is how many frames one lies past another.
type distance struct {
	frames int64
	by     pairing
	// These are as in Alignment.
	aligned bool
	offset  time.Duration
}

// maxSkew is for a frame with a counter.
func (f *frame) maxSkew() int64 { return max(alignedFrames, int64(alignedSkew/f.Frame.Period)) }

func inFrames(d, period time.Duration) int64 {
	return int64(math.Floor(float64(d)/float64(period) + 0.5))
}

// measure compares two frames. A pairing that their sources have shown holds
// however far apart the frames are, as they can be after a stall.
func measure(next, last *frame, shown pairing) distance {
	period, elapsed := last.Frame.Period, next.at.Sub(last.at)
	ahead, counted := timeline.FramesAhead(next.Frame, last.Frame)
	// nearest undoes the wraps of the counter in that much time.
	nearest := func(d time.Duration) int64 {
		modulus := int64(last.Frame.CounterModulus)
		return ahead + modulus*int64(math.Round(float64(inFrames(d, period)-ahead)/float64(modulus)))
	}
	var offset time.Duration
	if next.stamped() && last.stamped() {
		step := next.Frame.Time.Sub(last.Frame.Time)
		if counted {
			offset = step - time.Duration(nearest(step))*period
		}
		sameClock := step.Abs() <= backlogSpan || (step-elapsed).Abs() <= backlogSpan
		switch {
		case counted && offset.Abs() < period && (sameClock || shown == byNumber):
			return distance{frames: nearest(step), by: byNumber, aligned: true, offset: offset}
		case sameClock || shown == byAirTime && step < 0:
			return distance{frames: inFrames(step, period), by: byAirTime, offset: offset}
		}
	}
	if counted {
		near := func(a, b int64) bool { return max(a-b, b-a) <= last.maxSkew() }
		// Counters still guide a change between clocks that are far apart.
		counting := func(frames int64) distance {
			if !next.stamped() || !last.stamped() {
				return distance{frames: frames, by: byNumber, aligned: true}
			}
			return distance{frames: frames, by: byNumber, offset: next.Frame.Time.Sub(last.Frame.Time) - time.Duration(frames)*period}
		}
		switch {
		case near(nearest(elapsed), inFrames(elapsed, period)):
			return counting(nearest(elapsed))
		case near(ahead, 0) || shown == byNumber && ahead < 0 && ahead >= -backlogFrames:
			return counting(ahead)
		}
	} else if shown == byNumber && next.Frame.CounterModulus == last.Frame.CounterModulus && seqnum.Near(next.Header.Seq, last.Header.Seq, backlogFrames) {
		return distance{frames: int64(seqnum.Ahead(next.Header.Seq, last.Header.Seq)), by: byNumber, aligned: true}
	}
	return distance{by: byArrival, offset: offset}
}

// compare notes how a standby source relates to the active one, which both work.
func (s *source) compare(active *source) {
	ours, theirs := s.head, active.head
	d := measure(ours, theirs, unknown)
	if ours.Frame.CounterModulus == 0 {
		if s.find(theirs) != nil || active.find(ours) != nil {
			s.matched = ours.at
		}
		if ours.at.Sub(s.matched) <= alignedSkew {
			d.by, d.aligned = byNumber, true
		}
	}
	s.pairing, s.alignment = d.by, Alignment{Known: true, Aligned: d.aligned, Offset: d.offset}
}

// between measures from one frame to another, of whichever sources.
func (f *Switch) between(last, next *frame) distance {
	shown := next.from.pairing
	switch {
	case next.from == last.from:
		shown = unknown
	case next.from == f.active && last.from.pairing != unknown:
		shown = last.from.pairing
	}
	if next.Frame.CounterModulus == 0 && shown != byNumber && (next.from.find(last) != nil || last.from.find(next) != nil) {
		shown = byNumber
	}
	return measure(next, last, shown)
}

// resume returns the frames of a source that carry on from the last one passed.
func (f *Switch) resume(s *source) (news []*frame) {
	var after distance
	for _, next := range slices.Backward(s.frames) {
		if next.stray {
			continue
		}
		if next.Bytes == nil {
			break
		}
		if f.last != nil {
			d := f.between(f.last, next)
			if d.by == byArrival && !next.at.After(f.last.at) || d.by != byArrival && d.frames <= 0 {
				break
			}
			if d.by != byArrival && after.by > byArrival && d.frames > after.frames {
				break // it is of an earlier run
			}
			after = d
		}
		news = append(news, next)
	}
	slices.Reverse(news)
	return news
}
