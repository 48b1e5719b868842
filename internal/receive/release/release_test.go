package release_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	ms     = time.Millisecond
	period = 24 * ms
	margin = 2 * time.Second
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// stream has packets come a period apart, each with the same margin.
func stream(packets int) []release.Arrival {
	all := make([]release.Arrival, packets)
	for n := range all {
		now := start.Add(time.Duration(n) * period)
		all[n] = release.Arrival{Frame: mdi.Frame{Period: period, Time: now.Add(margin)}, Seq: uint16(n), Began: now, Ready: now, Now: now, Wall: now}
	}
	return all
}

// play returns how long after its arrival each packet leaves, or -1 if it never does.
func play(rule release.Rule, arrivals []release.Arrival) ([]time.Duration, release.Stats) {
	q, now, held := release.NewQueue[int](rule), start, slices.Repeat([]time.Duration{-1}, len(arrivals))
	runUntil := func(end time.Time) {
		for q.Len() > 0 && !now.Add(q.Wait(now)).After(end) {
			now = now.Add(q.Wait(now))
			n := q.Take(now)
			held[n] = now.Sub(arrivals[n].Now)
		}
		now = end
	}
	for n, a := range arrivals {
		runUntil(a.Now)
		q.Add(n, a)
	}
	runUntil(now.Add(time.Hour))
	return held, q.Stats()
}

func expectHeld(t *testing.T, held []time.Duration, want time.Duration) {
	t.Helper()
	for n, got := range held {
		if got != want {
			t.Fatalf("packet %d was held for %v, want %v", n, got, want)
		}
	}
}

func TestPacketsLeaveAtTheirStampPlusTheOffset(t *testing.T) {
	for _, offset := range []time.Duration{0, -1500 * ms, 5 * time.Minute} {
		held, stats := play(release.Rule{Stamps: true, Offset: offset}, stream(200))
		expectHeld(t, held, margin+offset)
		if stats.MinMargin != margin+offset || stats.MaxMargin != margin+offset || stats.Timed != 200 || stats.Jumps+stats.Late != 0 {
			t.Errorf("got %+v", stats)
		}
	}
}

func TestStampsCloserThanTheFramePeriodHold(t *testing.T) {
	arrivals := stream(50)
	for n := range arrivals {
		arrivals[n].Frame.Period = 400 * ms
	}
	held, _ := play(release.Rule{Stamps: true}, arrivals)
	expectHeld(t, held, margin)
}

func TestOneBadStampHoldsUpNothing(t *testing.T) {
	type counts struct{ absent, late, far uint64 }
	for name, c := range map[string]struct {
		stamp time.Time
		want  counts
	}{
		"absent":     {time.Time{}, counts{absent: 1}},
		"long past":  {start.Add(-time.Hour), counts{late: 1}},
		"30 s ahead": {start.Add(30 * time.Second), counts{}},
		"next year":  {start.AddDate(1, 0, 0), counts{far: 1}},
	} {
		for _, bad := range []int{0, 1, 100} {
			arrivals := stream(200)
			arrivals[bad].Frame.Time = c.stamp
			held, s := play(release.Rule{Stamps: true}, arrivals)
			t.Run(name, func(t *testing.T) {
				if bad < 2 { // there is no rhythm yet to put it in
					held = held[bad+1:]
				}
				expectHeld(t, held, margin)
				if got := (counts{s.Absent, s.Late, s.FarAhead}); got != c.want {
					t.Errorf("got %+v", got)
				}
			})
		}
	}
}

func TestLatePacketsFollowThePolicy(t *testing.T) {
	rule := release.Rule{Stamps: true, Offset: -margin - ms}
	held, stats := play(rule, stream(10))
	expectHeld(t, held, 0)
	rule.DropLate = true
	held, dropping := play(rule, stream(10))
	expectHeld(t, held, -1)
	if stats.Late != 10 || stats.Dropped != 0 || dropping.Dropped != 10 {
		t.Fatalf("got %+v and %+v", stats, dropping)
	}
}

func TestStampsThatJumpAreFollowed(t *testing.T) {
	for _, jump := range []time.Duration{time.Second, -time.Second} {
		arrivals := stream(300)
		for n := range arrivals[100:] {
			arrivals[100+n].Frame.Time = arrivals[100+n].Frame.Time.Add(jump)
		}
		held, stats := play(release.Rule{Stamps: true}, arrivals)
		expectHeld(t, held[100:], margin+jump)
		if slices.Max(held[:100]) > margin || stats.Jumps != 1 {
			t.Errorf("held for up to %v; %+v", slices.Max(held[:100]), stats)
		}
	}
}

func TestClockStepAppliesFromTheNextPacket(t *testing.T) {
	for _, step := range []time.Duration{500 * ms, -500 * ms} {
		arrivals := stream(300)
		for n := range arrivals[100:] {
			arrivals[100+n].Wall = arrivals[100+n].Wall.Add(step)
		}
		held, stats := play(release.Rule{Stamps: true}, arrivals)
		expectHeld(t, held[100:], margin-step)
		if stats.ClockSteps != 1 {
			t.Errorf("got %+v", stats)
		}
	}
}

func TestDelayTakesOutJitter(t *testing.T) {
	const delay, jitter = 200 * ms, 20 * ms
	for _, knownPeriod := range []time.Duration{period, 0} {
		rng, arrivals := testenv.Rand(1), stream(5000)
		for n := range arrivals {
			// The sender's clock is 100 ppm slow.
			at := arrivals[n].Now.Add(time.Duration(n)*period/10_000 + time.Duration(rng.Int64N(int64(jitter))))
			arrivals[n] = release.Arrival{Frame: mdi.Frame{Period: knownPeriod}, Seq: uint16(n), Began: at, Ready: at, Now: at, Wall: at}
		}
		held, _ := play(release.Rule{Delay: delay}, arrivals)
		for n := 300; n < len(held); n++ {
			interval := arrivals[n].Now.Add(held[n]).Sub(arrivals[n-1].Now.Add(held[n-1]))
			if (interval-period).Abs() > ms/2 || (held[n]-delay).Abs() > jitter {
				t.Fatalf("packet %d left %v after the last, having been held for %v", n, interval, held[n])
			}
		}
	}
}

func TestDelayKeepsItsRhythmThroughAStallAndFollowsAPause(t *testing.T) {
	const delay, stall, first = 300 * ms, 30 * period, 300
	for _, catchesUp := range []bool{true, false} {
		arrivals := stream(400)
		for n := first; n < len(arrivals); n++ {
			at := arrivals[n].Now.Add(stall)
			if catchesUp {
				at = start.Add(time.Duration(max(n, first+30)) * period)
			}
			arrivals[n].Began, arrivals[n].Ready, arrivals[n].Now = at, at, at
		}
		held, _ := play(release.Rule{Delay: delay}, arrivals)
		if held[first] != 0 || (held[first+30]-delay).Abs() > 10*ms {
			t.Errorf("catching up %v: held for %v, and then for %v", catchesUp, held[first], held[first+30])
		}
	}
}

func TestFullQueueReleasesEarly(t *testing.T) {
	arrivals := stream(50)
	for n := range arrivals {
		arrivals[n].Size = release.MaxBytes / 8
	}
	held, stats := play(release.Rule{Stamps: true}, arrivals)
	if held[0] != 7*period || held[49] != margin || stats.Early != 43 {
		t.Fatalf("held for %v and %v; %+v", held[0], held[49], stats)
	}
}
