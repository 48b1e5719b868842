package release_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
)

// counted is a stream whose frames have counters.
func counted(packets int) []release.Arrival {
	all := stream(packets)
	for n := range all {
		all[n].Frame.Counter, all[n].Frame.CounterModulus = uint64(n), 5000
	}
	return all
}

func unstamped(packets int) []release.Arrival {
	all := counted(packets)
	for n := range all {
		all[n].Frame.Time = time.Time{}
	}
	return all
}

func postpone(a *release.Arrival, by time.Duration) {
	a.Began, a.Ready, a.Now, a.Wall = a.Began.Add(by), a.Ready.Add(by), a.Now.Add(by), a.Wall.Add(by)
}

// withStrays puts consecutive packets of another run after the one at a place.
func withStrays(arrivals []release.Arrival, place, count int, shift time.Duration) []release.Arrival {
	strays := slices.Repeat(arrivals[place:place+1], count)
	for n := range strays {
		stray := &strays[n]
		stray.Seq, stray.Frame.Counter = uint16(3000+n), uint64(3000+n)
		if !stray.Frame.Time.IsZero() {
			stray.Frame.Time = stray.Frame.Time.Add(shift + time.Duration(n)*period)
		}
	}
	return slices.Insert(arrivals, place+1, strays...)
}

func TestAWaitBehindAGapIsNoLateness(t *testing.T) {
	for _, rule := range []release.Rule{{Stamps: true, DropLate: true}, {Delay: margin, DropLate: true}} {
		arrivals := counted(20)
		last := &arrivals[19]
		last.Now = last.Now.Add(margin + ms)
		last.Wall = last.Now
		held, stats := play(rule, arrivals)
		if held[19] != 0 || stats.Late+stats.Dropped != 0 || stats.MinMargin != margin {
			t.Errorf("held for %v; %+v", held[19], stats)
		}
	}
}

func TestStraysMoveNoGoodFrame(t *testing.T) {
	for _, shift := range []time.Duration{-24 * time.Hour, -margin, -time.Second, 30 * time.Second, time.Hour} {
		for _, count := range []int{1, 2, 50} {
			for _, rule := range []release.Rule{{Stamps: true}, {Stamps: true, DropLate: true}} {
				t.Run(fmt.Sprint(shift, count, rule.DropLate), func(t *testing.T) {
					held, stats := play(rule, withStrays(counted(300), 150, count, shift))
					if rule.DropLate && shift < -margin {
						expectHeld(t, held[151:151+count], -1)
					}
					expectHeld(t, slices.Delete(held, 151, 151+count), margin)
					if stats.MinMargin != margin || stats.MaxMargin != margin {
						t.Errorf("got %+v", stats)
					}
				})
			}
		}
	}
}

func TestStampsThatGoStaleSendNoHeldFrameEarly(t *testing.T) {
	arrivals := counted(400)
	for n := 100; n < 200; n++ {
		arrivals[n].Frame.Time = arrivals[n].Frame.Time.Add(-time.Hour)
	}
	held, stats := play(release.Rule{Stamps: true, DropLate: true}, arrivals)
	expectHeld(t, held[:100], margin)
	expectHeld(t, held[100:200], -1)
	expectHeld(t, held[200:], margin)
	if stats.Dropped != 100 || stats.Late != 100 {
		t.Errorf("got %+v", stats)
	}
}

func TestAFewWrongStampsAreNoNewTimeline(t *testing.T) {
	for _, shift := range []time.Duration{-time.Second, 30 * time.Second} {
		arrivals := counted(300)
		for n := 100; n < 105; n++ {
			arrivals[n].Frame.Time = arrivals[n].Frame.Time.Add(shift)
		}
		held, _ := play(release.Rule{Stamps: true}, arrivals)
		expectHeld(t, held, margin)
	}
}

func TestAStrayHoldsUpALateStreamOnlyBriefly(t *testing.T) {
	held, _ := play(release.Rule{Stamps: true, Offset: -margin - ms}, withStrays(counted(300), 100, 2, 30*time.Second))
	if longest := slices.Max(held); longest > 300*ms {
		t.Fatalf("held for %v", longest)
	}
}

func TestClockStepMovesTheHeldFrames(t *testing.T) {
	for step, want := range map[time.Duration]time.Duration{500 * ms: margin - 500*ms, -500 * ms: margin + 500*ms, -time.Hour: margin} {
		arrivals := counted(300)
		for n := 100; n < 300; n++ {
			arrivals[n].Wall = arrivals[n].Wall.Add(step)
		}
		held, _ := play(release.Rule{Stamps: true}, arrivals)
		expectHeld(t, held[50:], want)
	}
}

func TestUnderADelayStraysMoveNoGoodFrame(t *testing.T) {
	const delay = 300 * ms
	for _, count := range []int{1, 2, 50} {
		held, _ := play(release.Rule{Delay: delay, DropLate: true}, withStrays(unstamped(300), 150, count, 0))
		expectHeld(t, slices.Delete(held, 151, 151+count), delay)
	}
}

func TestUnderADelayARestartLosesNothing(t *testing.T) {
	const delay = 300 * ms
	for name, c := range map[string]struct {
		pause        time.Duration
		seq, counter uint16
	}{
		"all begins anew":        {3 * time.Second, 900, 900},
		"after a short pause":    {100 * ms, 900, 900},
		"the counter runs on":    {3 * time.Second, 900, 0},
		"and the pause is short": {100 * ms, 900, 0},
		"both numbers run on":    {3 * time.Second, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			arrivals := unstamped(300)
			for n := 100; n < 300; n++ {
				postpone(&arrivals[n], c.pause)
				arrivals[n].Seq += c.seq
				arrivals[n].Frame.Counter += uint64(c.counter)
			}
			held, stats := play(release.Rule{Delay: delay, DropLate: true}, arrivals)
			expectHeld(t, held, delay)
			if stats.Late != 0 {
				t.Errorf("got %+v", stats)
			}
		})
	}
}

func TestUnderADelayAStallDropsOnlyWhatItMadeLate(t *testing.T) {
	const delay = 10*period + ms
	arrivals := unstamped(300)
	for n := 100; n < 130; n++ {
		postpone(&arrivals[n], time.Duration(130-n)*period)
	}
	held, stats := play(release.Rule{Delay: delay, DropLate: true}, arrivals)
	expectHeld(t, held[100:120], -1)
	expectHeld(t, held[130:], delay)
	if stats.Late != 20 || stats.Dropped != 20 {
		t.Errorf("got %+v", stats)
	}
}

func TestAStuckStampIsNoTimeline(t *testing.T) {
	arrivals := counted(300)
	for n := 100; n < 130; n++ {
		arrivals[n].Frame.Time = arrivals[90].Frame.Time
	}
	held, _ := play(release.Rule{Stamps: true}, arrivals)
	expectHeld(t, slices.Delete(held, 100, 130), margin)
}

func TestAClockThatStepsAwayAndBackMovesNothing(t *testing.T) {
	arrivals := counted(300)
	for n := 100; n < 120; n++ {
		arrivals[n].Wall = arrivals[n].Wall.Add(-time.Hour)
	}
	held, stats := play(release.Rule{Stamps: true}, arrivals)
	expectHeld(t, held, margin)
	if stats.ClockSteps != 2 {
		t.Errorf("got %+v", stats)
	}
}

func TestStraysOfManyTimelinesMoveNoGoodFrame(t *testing.T) {
	const timelines = 20
	arrivals := counted(300)
	for n := range timelines {
		arrivals = withStrays(arrivals, 150, 1, time.Duration(n-5)*2*time.Second+time.Second)
	}
	held, _ := play(release.Rule{Stamps: true}, arrivals)
	expectHeld(t, slices.Delete(held, 151, 151+timelines), margin)
}
