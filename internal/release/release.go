// Package release decides when packets leave: at their timestamp, or after a
// fixed delay. It does no I/O and reads no clock.
package release

import (
	"time"

	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// MaxAhead is how far in the future a timestamp is still believed.
	MaxAhead = time.Minute
	// minClockStep is the least change of the wall clock that counts as a step.
	minClockStep = 100 * time.Millisecond
	// longPause is a silence after which a stream may have any timestamp.
	longPause = time.Second
	// recentSpan is half the time that Stats.RecentMargin looks back.
	recentSpan = time.Second
)

// A Rule says when packets leave. The zero value is at once.
type Rule struct {
	// Stamps releases a packet at its timestamp plus Offset.
	Stamps bool
	Offset time.Duration
	// DropLate drops a packet whose time has passed, rather than sending it at once.
	DropLate bool
	// Delay is for packets that no timestamp places.
	Delay time.Duration
	// Clock, unless nil, replaces the system clock.
	Clock Clock
}

// Timed reports whether the rule holds anything back.
func (r Rule) Timed() bool { return r.Stamps || r.Delay > 0 }

// Margin returns the time that a frame has left, if it has a timestamp that can
// be believed.
func (r Rule) Margin(frame mdi.Frame, wall time.Time) (margin time.Duration, ok bool) {
	if frame.Time.IsZero() || frame.Time.Sub(wall) > MaxAhead-min(r.Offset, 0) {
		return 0, false
	}
	return frame.Time.Add(r.Offset).Sub(wall), true
}

// An Arrival is a packet whose turn has come.
type Arrival struct {
	Frame mdi.Frame
	// Lost is how many packets are missing just before it.
	Lost int
	Size int
	// Began is when it began to arrive, on the same steady clock as Now. Wall is
	// Now on the clock that timestamps refer to.
	Began, Now, Wall time.Time
}

// Stats are the counts of a Queue. Timed packets are those with a margin.
type Stats struct {
	Timed, Absent, Late, FarAhead, Jumps, ClockSteps, Dropped, Early uint64

	MarginSum                          float64 // in seconds
	MinMargin, MaxMargin, RecentMargin time.Duration
}

// A stamp is a timestamp, the time for which it was scheduled, and the place of
// its packet in the stream.
type stamp struct {
	time, due time.Time
	index     int64
}

// leadsTo reports whether a frame carries on from the stamp.
func (s stamp) leadsTo(frame mdi.Frame, index int64) bool {
	step := frame.Time.Sub(s.time)
	return !s.time.IsZero() && step >= 0 && step <= time.Duration(index-s.index)*frame.Period+frame.Period/2
}

// A schedule gives each packet its time.
type schedule struct {
	rule   Rule
	stats  Stats
	smooth smoother

	index int64
	last  Arrival
	// trusted is the last stamp that carried on from an earlier one, and doubted
	// the last that did not.
	trusted, doubted stamp

	recentFrom  time.Time
	recentLeast [2]time.Duration
}

// A placement is when a packet leaves.
type placement struct {
	due time.Time
	// trusted means that no earlier packet is to leave after it.
	trusted bool
	// vouched is the time of the doubted packet that this one has borne out, and
	// vouchedIndex is its place.
	vouched      time.Time
	vouchedIndex int64
	late         bool
}

func (s *schedule) place(a Arrival) placement {
	s.index += int64(1 + a.Lost)
	paused := s.last.Now.IsZero() || a.Now.Sub(s.last.Now) > longPause
	if drift := a.Wall.Sub(s.last.Wall) - a.Now.Sub(s.last.Now); !s.last.Now.IsZero() && s.rule.Stamps && drift.Abs() >= minClockStep {
		s.stats.ClockSteps++
	}
	s.last = a
	if !s.rule.Stamps {
		return s.byDelay(a)
	}

	// This is where the stream's rhythm puts a packet whose own stamp is no use.
	inRhythm := placement{due: s.trusted.due.Add(time.Duration(s.index-s.trusted.index) * a.Frame.Period)}
	hasRhythm := !s.trusted.time.IsZero() && (!paused || inRhythm.due.After(a.Now))
	margin, usable := s.rule.Margin(a.Frame, a.Wall)
	if !usable {
		if a.Frame.Time.IsZero() {
			s.stats.Absent++
		} else {
			s.stats.FarAhead++
		}
		if hasRhythm && (inRhythm.due.After(a.Now) || s.rule.Delay == 0) {
			return inRhythm
		}
		s.trusted = stamp{}
		return s.byDelay(a)
	}

	s.noteMargin(margin, a.Now)
	own := stamp{a.Frame.Time, a.Now.Add(margin), s.index}
	p := placement{due: own.due, trusted: true, late: margin < 0}
	switch {
	case s.trusted.leadsTo(a.Frame, s.index):
	case s.doubted.leadsTo(a.Frame, s.index):
		p.vouched, p.vouchedIndex = s.doubted.due, s.doubted.index
	default:
		if s.doubted, p.trusted = own, false; !s.trusted.time.IsZero() {
			s.stats.Jumps++
		}
		if hasRhythm {
			inRhythm.late = inRhythm.due.Before(a.Now) && p.late
			return inRhythm
		}
		return p
	}
	s.trusted, s.doubted = own, stamp{}
	return p
}

func (s *schedule) byDelay(a Arrival) placement {
	if s.rule.Delay == 0 {
		return placement{due: a.Now}
	}
	due := s.smooth.next(a, s.rule.Delay).Add(s.rule.Delay)
	if !s.rule.Stamps {
		s.noteMargin(due.Sub(a.Now), a.Now)
	}
	return placement{due: due, late: due.Before(a.Now)}
}

func (s *schedule) noteMargin(margin time.Duration, now time.Time) {
	c := &s.stats
	if c.Timed == 0 {
		c.MinMargin, c.MaxMargin, s.recentLeast = margin, margin, [2]time.Duration{margin, margin}
	}
	if now.Sub(s.recentFrom) >= recentSpan {
		s.recentFrom, s.recentLeast = now, [2]time.Duration{margin, s.recentLeast[0]}
	}
	s.recentLeast[0] = min(s.recentLeast[0], margin)
	c.Timed++
	c.MarginSum += margin.Seconds()
	c.MinMargin, c.MaxMargin, c.RecentMargin = min(c.MinMargin, margin), max(c.MaxMargin, margin), min(s.recentLeast[0], s.recentLeast[1])
	if margin < 0 {
		c.Late++
	}
}
