package release_test

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/testenv"
)

const ms = time.Millisecond

type steppedClock struct{ by time.Duration }

func (c *steppedClock) Wall(now time.Time) time.Time { return now.Add(c.by) }

func TestAStepOfTheClockMovesHeldFrames(t *testing.T) {
	noon, midnight := time.Date(2026, 12, 31, 12, 0, 0, 0, time.UTC), time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	for name, c := range map[string]struct {
		epoch            time.Time
		step, idle, want time.Duration
		steps            uint64
	}{
		"forward":                 {noon, 400 * ms, time.Second, 19100 * ms, 1},
		"back":                    {noon, -time.Second, time.Second, 20500 * ms, 1},
		"back by an hour":         {noon, -time.Hour, time.Second, 19500 * ms, 1},
		"a leap second":           {midnight.Add(-time.Second), -time.Second, time.Second, 19500 * ms, 0},
		"a leap second, unheeded": {midnight.Add(-5 * time.Second), -time.Second, 15 * time.Second, 19500 * ms, 0},
	} {
		clock := &steppedClock{}
		s := release.NewSchedule(release.Rule{Stamps: true, Offset: -500 * ms, Clock: clock}, c.epoch)
		s.Observe(c.epoch)
		clock.by = c.step
		s.Observe(c.epoch.Add(c.idle))
		if due, ok := s.Due(release.Stamp(c.epoch.Add(20 * time.Second))); !ok || due != c.want || s.ClockSteps != c.steps {
			t.Errorf("%s: due at %v (%v) after %d steps", name, due, ok, s.ClockSteps)
		}
	}
}

func TestOnlyStampsWithinAMinuteAreWaitedFor(t *testing.T) {
	epoch := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	s := release.NewSchedule(release.Rule{Stamps: true}, epoch)
	s.Observe(epoch)
	for stamp, want := range map[time.Time]bool{
		{}: false, epoch.Add(-time.Hour): true, epoch.Add(time.Minute): true, epoch.Add(61 * time.Second): false, epoch.AddDate(500, 0, 0): false,
	} {
		if _, ok := s.Due(release.Stamp(stamp)); ok != want {
			t.Errorf("%v: %v", stamp, ok)
		}
	}
}

func TestAGlideChangesThePaceByUnderFivePercent(t *testing.T) {
	epoch := time.Unix(0, 0)
	s := release.NewSchedule(release.Rule{Stamps: true}, epoch)
	s.GlideTo(release.Rule{Stamps: true, Offset: -time.Second})
	s.Observe(epoch.Add(10 * time.Second))
	if s.Offset < -500*ms || s.Offset > -400*ms {
		t.Fatalf("after 10 s: %v", s.Offset)
	}
	s.Observe(epoch.Add(time.Minute))
	if s.Offset != -time.Second {
		t.Fatalf("at the end: %v", s.Offset)
	}
}

func TestTheSmootherTakesOutJitterAndFollowsDrift(t *testing.T) {
	const period, drifted, jitter = 24 * ms, 24*ms + 2*time.Microsecond, 40 * ms
	for _, stated := range []time.Duration{period, 0} {
		var s release.Smoother
		var last time.Duration
		rng := testenv.Rand(1)
		for n := range 3000 {
			beat := s.Next(time.Duration(n)*drifted+time.Duration(rng.Int64N(int64(jitter))), stated, 1, time.Second)
			if n > 500 && ((beat-last-period).Abs() > ms || (beat-time.Duration(n)*drifted-jitter/2).Abs() > 5*ms) {
				t.Fatalf("period %v, packet %d: %v after %v", stated, n, beat, last)
			}
			last = beat
		}
	}
}

func TestTheSmootherKeepsItsRhythmThroughAStall(t *testing.T) {
	const period = 24 * ms
	var s release.Smoother
	for n := range 300 {
		came := time.Duration(n) * period
		if n >= 100 && n < 200 {
			came = 200 * period
		}
		if beat := s.Next(came, period, 1, 500*ms); beat != time.Duration(n)*period {
			t.Fatalf("packet %d has the beat %v", n, beat)
		}
	}
}
