package engine_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

const framePeriod = 24 * ms

// losing is a script of the frames from 100 on, of which three in ten are lost.
func losing(run byte, last int) string {
	var words []string
	for n := 100; n <= last; n++ {
		if slices.Contains([]int{0, 3, 7}, n%10) {
			words = append(words, "_0")
		} else {
			words = append(words, fmt.Sprintf("%c%d", run, n))
		}
	}
	return " " + strings.Join(words, " ") + " "
}

// airing is what a timed release makes of an engine's deliveries.
type airing struct {
	*rig
	rule   release.Rule
	stamps []time.Time
	lost   int
	// switchedAt is the time of the first change.
	switchedAt time.Duration
}

// air plays a timeline, and fails if a frame that was on time is handed over after it is due.
func air(t *testing.T, config playout.Policy, rule release.Rule, tl timeline) *airing {
	t.Helper()
	a := &airing{rig: rigWith(engine.Config{Policy: switching(config), Release: rule}), rule: rule}
	slices.SortStableFunc(tl, func(x, y arrival) int { return int(x.at/time.Microsecond - y.at/time.Microsecond) })
	runUntil := func(end time.Time) {
		for due, ok := a.Deadline(); ok && !due.After(end); due, ok = a.Deadline() {
			a.collect(t, due)
		}
	}
	for _, next := range tl {
		runUntil(onAir.Add(next.at))
		_ = a.Push(onAir.Add(next.at), next.input, next.units[0])
		a.collect(t, onAir.Add(next.at))
	}
	runUntil(onAir.Add(time.Hour))
	return a
}

func (a *airing) collect(t *testing.T, now time.Time) {
	t.Helper()
	for _, d := range a.Collect(nil, now) {
		a.got, a.lost = append(a.got, d), a.lost+d.LostBefore
		frame, _ := mdi.Inspect(d.Bytes[af.HeaderSize:])
		if a.rule.Stamps && now.After(frame.Time) && !frame.Time.Before(d.Ready) {
			t.Fatalf("frame %d was handed over %v too late", frame.Counter, now.Sub(frame.Time))
		}
		a.stamps = append(a.stamps, frame.Time)
	}
	if a.switchedAt == 0 && a.Stats().Switches > 0 {
		a.switchedAt = now.Sub(onAir)
	}
}

// expectWhole checks that the air time runs on, to within less than a frame, for so many frames.
func (a *airing) expectWhole(t *testing.T, frames int) {
	t.Helper()
	for n := 1; n < len(a.stamps); n++ {
		if step := a.stamps[n].Sub(a.stamps[n-1]); (step - framePeriod).Abs() >= framePeriod {
			t.Fatalf("the air time steps by %v at frame %d of %s", step, n, a.frames())
		}
	}
	if len(a.stamps) < frames || a.lost != 0 {
		t.Fatalf("%d frames, and %d lost: %s", len(a.stamps), a.lost, a.frames())
	}
}

func (a *airing) expectSwitches(t *testing.T, count uint64, cause playout.Cause) {
	t.Helper()
	if s := a.Stats(); s.Switches != count || s.SwitchCause != cause {
		t.Fatalf("%d switches, since %q: %s", s.Switches, s.SwitchCause, a.frames())
	}
}

var onTimeOrNever = release.Rule{Stamps: true, DropLate: true}

func TestSwitchLeavesLastingLossAndLosesNothing(t *testing.T) {
	for _, margin := range []time.Duration{20 * ms, 100 * ms, 500 * ms, 3 * time.Second, 30 * time.Second} {
		for _, offset := range []time.Duration{0, -10 * ms, 20 * ms} {
			t.Run(fmt.Sprint(margin, offset), func(t *testing.T) {
				stamp := onAir.Add(margin)
				a := air(t, playout.Policy{}, onTimeOrNever, timeline{}.
					addEDI(0, 0, "m0-99"+losing('m', 1499), stamp).addEDI(1, ms, "s0-1499", stamp.Add(offset)))
				a.expectWhole(t, 1500)
				a.expectSwitches(t, 1, playout.Loss)
				if took := a.switchedAt - 100*framePeriod; took > margin+2*time.Second {
					t.Fatalf("it took %v", took)
				}
			})
		}
	}
}

func TestSwitchOnLossWithoutTimedRelease(t *testing.T) {
	for name, c := range map[string]struct {
		main, spare string
		policy      playout.Policy
		switches    uint64
		cause       playout.Cause
	}{
		"the spare is whole":     {"m0-99" + losing('m', 999), "s0-999", playout.Policy{}, 1, playout.Loss},
		"the spare is no better": {"m0-99" + losing('m', 999), "s0-99" + losing('s', 999), playout.Policy{}, 0, ""},
		"it does not last":       {"m0-99" + losing('m', 119) + "m120-999", "s0-999", playout.Policy{}, 0, ""},
		"the main recovers":      {"m0-99" + losing('m', 299) + "m300-999", "s0-999", playout.Policy{}, 2, playout.Preferred},
		"loss is no cause":       {"m0-99" + losing('m', 999), "s0-999", playout.Policy{On: playout.Faults{Silence: true}}, 0, ""},
		"silence is no cause":    {"m0-99", "s0-999", playout.Policy{On: playout.Faults{Loss: true}}, 0, ""},
	} {
		t.Run(name, func(t *testing.T) {
			a := air(t, c.policy, release.Rule{}, timeline{}.addEDI(0, 0, c.main, time.Time{}).addEDI(1, ms, c.spare, time.Time{}))
			a.expectSwitches(t, c.switches, c.cause)
			info, _ := tag.Find(a.got[len(a.got)-1].Bytes[af.HeaderSize:], "info")
			if last := int(binary.BigEndian.Uint16(info.Value[1:])); len(a.got)+a.lost != last+1 {
				t.Fatalf("%d delivered and %d lost, up to frame %d", len(a.got), a.lost, last)
			}
		})
	}
}

func TestChangeGoesByAirTime(t *testing.T) {
	stamp := onAir.Add(2 * time.Second)
	for _, offset := range []time.Duration{0, 23 * ms, 24 * ms, time.Second, -time.Second, 3 * time.Second} {
		for _, first := range []int{0, 2000} {
			t.Run(fmt.Sprint(offset, first), func(t *testing.T) {
				spare := timeline{}.addEDI(1, ms, fmt.Sprintf("s%d-%d", first, first+999), stamp.Add(offset-time.Duration(first)*framePeriod))
				before := air(t, playout.Policy{}, onTimeOrNever, slices.Clone(spare[:50]).addEDI(0, 0, "m0-49", stamp))
				want := playout.Alignment{Known: true, Aligned: first == 0 && offset.Abs() < framePeriod, Offset: offset - time.Duration(first)*framePeriod}
				if got := before.InputStats(1).Alignment; got != want || before.InputStats(0).Alignment.Known {
					t.Fatalf("got %+v, want %+v", got, want)
				}
				a := air(t, playout.Policy{}, onTimeOrNever, spare.addEDI(0, 0, "m0-199 _0-99 m300-999", stamp))
				a.expectWhole(t, 999)
				a.expectSwitches(t, 2, playout.Preferred)
			})
		}
	}
}

func TestUnderTimedReleaseTheSpareCoversTheMain(t *testing.T) {
	for name, c := range map[string]struct {
		main, spare string
		margin      time.Duration
		switches    uint64
		cause       playout.Cause
	}{
		"an open gap is no silence":     {"m0-99 _0 m101-299", "s0-299", 2 * time.Second, 0, ""},
		"a gap just before the end":     {"m0-89 _0-1 m92-99", "s0-299", 2 * time.Second, 1, playout.Silence},
		"the spare has a gap":           {"m0-99", "s0-89 _0 s91-299", 2 * time.Second, 1, playout.Silence},
		"each has a gap":                {"m0-89 _0 m91-99", "s0-94 _0 s96-299", 2 * time.Second, 1, playout.Silence},
		"the margin is short":           {"m0-99", "s0-299", 50 * ms, 1, playout.Silence},
		"an outage that moves nothing":  {"m0-99 _0-7 m108-299", "s0-299", 50 * ms, 0, ""},
		"the main is back, with a gap":  {"m0-49 _0-29 m80-149 _0 m151-299", "s0-299", time.Second, 2, playout.Preferred},
		"the main falls behind in step": {"m0-49 _0-5 m50-59 _0-5 m60-279", "s0-299", 100 * ms, 1, playout.Lateness},
	} {
		t.Run(name, func(t *testing.T) {
			stamp := onAir.Add(c.margin)
			a := air(t, playout.Policy{Hold: 2 * time.Second}, onTimeOrNever, timeline{}.addEDI(0, 0, c.main, stamp).addEDI(1, ms, c.spare, stamp))
			a.expectWhole(t, 300)
			a.expectSwitches(t, c.switches, c.cause)
		})
	}
}

func TestAMainWhoseStampsGoStaleCostsNoFrame(t *testing.T) {
	stamp := onAir.Add(500 * ms)
	a := air(t, playout.Policy{}, onTimeOrNever, timeline{}.
		addEDI(0, 0, "m0-99", stamp).addEDI(0, 100*framePeriod, "m100-299", stamp.Add(-time.Hour)).addEDI(1, ms, "s0-299", stamp))
	a.expectWhole(t, 300)
	a.expectSwitches(t, 1, playout.Lateness)
}

// stall holds back what an input has from one time until another.
func (tl timeline) stall(input int, from, until time.Duration) timeline {
	for i := range tl {
		if a := &tl[i]; a.input == input && a.at >= from && a.at < until {
			a.at = until
		}
	}
	return tl
}

func TestAFrozenReceiverStaysOnItsInput(t *testing.T) {
	for _, rule := range []release.Rule{{}, onTimeOrNever} {
		stamp, frozen, thawed := onAir.Add(time.Second), 100*framePeriod+2*ms, 7*time.Second
		a := air(t, playout.Policy{}, rule, timeline{}.addEDI(0, 0, "m0-499", stamp).addEDI(1, ms, "s0-499", stamp).
			stall(1, frozen, thawed).stall(0, frozen, thawed+ms))
		a.expectSwitches(t, 0, "")
		if len(a.stamps)+a.lost != 500 {
			t.Fatalf("%d on air and %d not: %s", len(a.stamps), a.lost, a.frames())
		}
	}
}

func TestTheBacklogOfAStalledMainIsNotRepeated(t *testing.T) {
	for _, offset := range []time.Duration{0, time.Second} {
		stamp := onAir.Add(time.Second)
		a := air(t, playout.Policy{Hold: 2 * time.Second}, onTimeOrNever, timeline{}.
			addEDI(0, 0, "m0-999", stamp).addEDI(1, ms, "s0-999", stamp.Add(offset)).stall(0, 3*time.Second, 17*time.Second))
		a.expectWhole(t, 999)
		a.expectSwitches(t, 2, playout.Preferred)
	}
}

func TestAnOutageOfBothIsCountedAcrossTheChange(t *testing.T) {
	for _, stamp := range []time.Time{{}, onAir.Add(time.Second)} {
		a := air(t, playout.Policy{}, release.Rule{}, timeline{}.addEDI(0, 0, "m0-99", stamp).addEDI(1, ms, "s0-99 _0-6999 s7100-7199", stamp))
		if a.frames() != "m0-99 s7100-7199" || a.lost != 7000 {
			t.Fatalf("got %s, and %d lost", a.frames(), a.lost)
		}
	}
}

func TestASpareThatIsAheadInAirTimeOutlastsAPauseOfBoth(t *testing.T) {
	stamp := onAir.Add(time.Second)
	a := air(t, playout.Policy{}, onTimeOrNever, timeline{}.addEDI(0, 0, "m0-99", stamp).addEDI(1, ms, "s0-99", stamp.Add(40*framePeriod)))
	a.expectWhole(t, 140)
	a.expectSwitches(t, 0, "")
}

func TestAnOverdueFrameWaitsForAGapNoLongerThanUsual(t *testing.T) {
	r, stamp := rigWith(engine.Config{Release: release.Rule{Stamps: true}}), onAir.Add(time.Second)
	r.run(timeline{}.addEDI(0, 0, "m0-9", stamp).addEDI(0, 100*framePeriod, "m100-101", stamp).addEDI(0, 101*framePeriod+ms, "m12", stamp))
	r.pass(250 * ms)
	if got := r.frames(); got != "m0-9 m12-12" {
		t.Fatalf("got %s", got)
	}
}

func TestAnInputWhoseFramesAreDroppedIsLeftWithinTheHold(t *testing.T) {
	stamp := onAir.Add(2 * time.Second)
	a := air(t, playout.Policy{}, onTimeOrNever, timeline{}.addEDI(0, 0, "m0-49 _0-49 m100-399", stamp).
		addEDI(1, ms, "s2000-2149", stamp.Add(-2000*framePeriod)).addEDI(1, 150*framePeriod+ms, "s2150-2399", stamp.Add(-time.Hour)))
	a.expectWhole(t, 400)
	a.expectSwitches(t, 2, playout.Lateness)
}
