// Package release tells when packets are due: at their timestamp, or after a fixed delay.
// It does no I/O and reads no clock.
//
// Steady time is a duration since the receiver began. A timestamp is a duration since the
// year 2000, on an axis that leap seconds do not disturb. A [Schedule] keeps the difference
// between the two, and due times are worked out when they are needed. So a step of the
// system clock applies to the held frames too.
package release

import (
	"math"
	"time"
)

const (
	// MaxAhead is how far in the future a timestamp is still believed.
	MaxAhead = time.Minute
	// NoStamp stands for a timestamp that is absent.
	NoStamp time.Duration = math.MinInt64
	// minClockStep is the least change of the wall clock that counts as a step.
	minClockStep = 100 * time.Millisecond
	// A glide moves by one part in glideShare of the time, which changes the pace by at most
	// the 5% that a modulator's buffer follows.
	glideShare = 24
	// leapWindow is how close to midnight, or to a frame that tells of one, a leap second
	// is looked for.
	leapWindow = 2 * time.Second
)

var year2000 = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// A Clock tells the time of day, which may step while the steady time runs on.
type Clock interface {
	Wall(now time.Time) time.Time
}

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

// GapDelay is the least that a gap stays open under Delay. The last quarter is left for
// the jitter of the packet behind it.
func (r *Rule) GapDelay() time.Duration { return r.Delay * 3 / 4 }

// Wall returns the time of day at a moment that time.Now gave.
func (r *Rule) Wall(now time.Time) time.Time {
	if r.Clock == nil {
		return now.Round(0)
	}
	return r.Clock.Wall(now)
}

// Stamp returns a time of day as a timestamp, without leap seconds. One past the year 2100
// is none, so that no sum of them overflows.
func Stamp(t time.Time) time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	if stamp := t.Sub(year2000); !t.IsZero() && stamp < century {
		return stamp
	}
	return NoStamp
}

// NearMidnight reports whether a frame with that stamp can be held across a leap second.
func NearMidnight(stamp time.Duration) bool {
	return stamp != NoStamp && (stamp+MaxAhead)%(24*time.Hour) < 2*MaxAhead
}

// A Schedule is a Rule in force: as far as it has glided, and by the clock as it stands.
type Schedule struct {
	Rule
	Tally
	// Leaps is the sum of the leap seconds that the clock has taken.
	Leaps time.Duration

	target Rule
	epoch  time.Time
	// now and wall are the steady time and the time of day when the clock was last read.
	now, wall time.Duration
	// shown is the time of day less the steady time, and skew what stamps are compared
	// with. They differ after a step that would put the stream over a minute ahead.
	shown, skew time.Duration
	begun       bool
	// leapUntil is how long a leap second is expected.
	leapUntil time.Duration
}

// NewSchedule returns a Schedule whose steady time counts from epoch.
func NewSchedule(rule Rule, epoch time.Time) *Schedule {
	return &Schedule{Rule: rule, target: rule, epoch: epoch}
}

// Advance takes the clock to have run on evenly, and returns the steady time.
func (s *Schedule) Advance(now time.Time) time.Duration {
	steady := now.Sub(s.epoch)
	s.glide(max(steady-s.now, 0))
	s.now = steady
	return steady
}

// Observe is Advance with a look at the time of day.
func (s *Schedule) Observe(now time.Time) time.Duration {
	s.Advance(now)
	wall := s.Wall(now).Sub(year2000)
	step := wall + s.Leaps - s.now - s.shown
	switch {
	case !s.begun:
		s.begun = true
		s.skew = step
	case s.isLeap(step, wall):
		s.Leaps -= step.Round(time.Second)
		step -= step.Round(time.Second)
	case step.Abs() >= minClockStep && s.Stamps:
		s.ClockSteps++
	}
	s.wall = wall
	s.shown += step
	if s.shown-s.skew > -MaxAhead {
		s.skew = s.shown
	}
	return s.now
}

func (s *Schedule) isLeap(step, wall time.Duration) bool {
	const day = 24 * time.Hour
	atMidnight := (wall+leapWindow)/day != (s.wall-leapWindow)/day
	return (step.Abs()-time.Second).Abs() < minClockStep/2 && (atMidnight && step < 0 || s.now < s.leapUntil)
}

// ExpectLeap is told that the stream has had a leap second which the clock has not.
func (s *Schedule) ExpectLeap() { s.leapUntil = s.now + leapWindow }

// Slip is for a leap second that only the stream or only the clock has taken. The
// difference is worked off by a glide.
func (s *Schedule) Slip(by time.Duration) {
	s.Leaps += by
	s.shown += by
	s.skew += by
	s.Offset += by
}

// Confirm is told of each timestamp that the feed keeps to. If that suits a clock which has
// stepped far back, the step was right.
func (s *Schedule) Confirm(stamp time.Duration) {
	if !s.aheadOf(stamp, s.shown) {
		s.skew = s.shown
	}
}

// FarAhead reports whether a timestamp lies too far in the future to wait for.
func (s *Schedule) FarAhead(stamp time.Duration) bool { return s.aheadOf(stamp, s.skew) }

// FarAheadOfClock is FarAhead by the clock as it shows, whether that is followed or not.
func (s *Schedule) FarAheadOfClock(stamp time.Duration) bool { return s.aheadOf(stamp, s.shown) }

func (s *Schedule) aheadOf(stamp, skew time.Duration) bool {
	return stamp != NoStamp && stamp-skew-s.now > MaxAhead-min(s.Offset, 0)
}

// Due returns the steady time at which a frame with that timestamp is to leave, if it has
// one that can be waited for.
func (s *Schedule) Due(stamp time.Duration) (due time.Duration, ok bool) {
	if stamp == NoStamp || s.FarAhead(stamp) {
		return 0, false
	}
	return stamp + s.Offset - s.skew, true
}

// DueNow returns the timestamp of a frame that is to leave now.
func (s *Schedule) DueNow() time.Duration { return s.now + s.skew - s.Offset }

// Time returns a steady time as time.Now gave it.
func (s *Schedule) Time(steady time.Duration) time.Time { return s.epoch.Add(steady) }

// GlideTo takes the target's DropLate at once, and its Offset and Delay little by little.
func (s *Schedule) GlideTo(target Rule) {
	s.target = target
	s.DropLate = target.DropLate
	if s.Stamps != target.Stamps {
		s.Rule = target
	}
}

// GlideLeft returns how long the Offset or the Delay has yet to glide.
func (s *Schedule) GlideLeft(now time.Time) time.Duration {
	way := max((s.target.Offset - s.Offset).Abs(), (s.target.Delay - s.Delay).Abs())
	return max(way*glideShare-max(now.Sub(s.Time(s.now)), 0), 0)
}

// Gliding reports whether Offset or Delay has yet to reach its target.
func (s *Schedule) Gliding() bool { return s.Offset != s.target.Offset || s.Delay != s.target.Delay }

// Sooner returns when to wake for a due time, which a glide may be bringing forward.
func (s *Schedule) Sooner(due time.Duration) time.Duration {
	if due <= s.now || s.target.Offset >= s.Offset && s.target.Delay >= s.Delay {
		return due
	}
	return due - min(due-s.now, MaxAhead)/(glideShare+1)
}

func (s *Schedule) glide(elapsed time.Duration) {
	step := elapsed / glideShare
	s.Offset += min(max(s.target.Offset-s.Offset, -step), step)
	s.Delay += min(max(s.target.Delay-s.Delay, -step), step)
}
