package site

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// plainDay has two UDP paths of which one loses a tenth. An intruder sends beside the feed,
// strays come, and for half a second both paths are out.
const plainDay = `day dab stamped programme=100 ends=6s luck=1
site release offset=-500ms
multiplexer main starts=1s lead=2s
path 0 from main delay=10ms pft fec=2
path 1 from main delay=30ms
at 0s loss path=0 for=6s percent=10
at 2s intruder path=1 for=1s seq=20000
at 2s strays path=1 count=1 seq=2500 foreign
at 4.5s outage path=0 for=500ms
at 4.5s outage path=1 for=500ms
`

// calmDay and spareDay are to be given events.
const (
	calmDay = `day dab stamped programme=32 ends=6s
site release offset=-500ms
multiplexer main starts=1s lead=2s
path 0 from main delay=10ms pft fec=2
`
	spareDay = `day dab stamped ends=12s
site mode=switch hold=3s
multiplexer main starts=1s lead=2s
multiplexer spare starts=1s seq=9000 lead=2s
path 0 from main delay=10ms
path 1 from spare delay=20ms
`
	deadMainDay = spareDay + "at 4s dies"
)

func untimed(day string) string { return strings.Replace(day, "release offset=-500ms", "", 1) }

func delayed(day string) string {
	return strings.NewReplacer("release offset=-500ms", "delay=1s", " stamped", "").Replace(day)
}

// victim is the departure that is tampered with. It lies in the intruder's time.
const victim = 60

func insert(r *sim.Record, i int, f *sim.Frame) {
	r.Departures = slices.Insert(r.Departures, i, sim.Departure{At: r.Departures[i].At, Frame: f, Bytes: f.Bytes})
}

func remove(r *sim.Record, i int) { r.Departures = slices.Delete(r.Departures, i, i+1) }

func lastSample(r *sim.Record) *sim.Sample { return &r.Samples[len(r.Samples)-1] }

func firstOf(r *sim.Record, m *sim.Multiplexer, from moment) *sim.Frame {
	return r.Frames[slices.IndexFunc(r.Frames, func(f *sim.Frame) bool { return f.Source == m && f.Slot >= from })]
}

// find returns the first departure of a frame, or of a filler, that fits.
func find(r *sim.Record, fits func(*sim.Frame) bool) int {
	return slices.IndexFunc(r.Departures, func(d sim.Departure) bool { return fits(d.Frame) })
}

func changeover(r *sim.Record) int {
	return find(r, func(f *sim.Frame) bool { return f.Source != r.Main() })
}

// sendFrom replaces the frames of those slots by another multiplexer's.
func sendFrom(r *sim.Record, m *sim.Multiplexer, slots sim.Span) {
	for i, d := range r.Departures {
		if slots.Has(d.Frame.Slot) {
			f := firstOf(r, m, d.Frame.Slot)
			r.Departures[i] = sim.Departure{At: max(d.At, f.Slot+25*ms), Frame: f, Bytes: f.Bytes}
		}
	}
}

func ignoreClock(r *sim.Record) {
	for i, d := range r.Departures {
		r.Departures[i].At = d.Frame.Stamp + r.Offset
	}
}

// Each case makes the record of a right receiver into that of a wrong one.
func TestOracleFailsAWrongReceiver(t *testing.T) {
	drop := func(r *sim.Record) { remove(r, victim) }
	shift := func(i int, by time.Duration) func(*sim.Record) {
		return func(r *sim.Record) { r.Departures[i].At += by }
	}
	shiftWild := func(by time.Duration) func(*sim.Record) {
		return func(r *sim.Record) { r.Departures[find(r, func(f *sim.Frame) bool { return f.Wild })].At += by }
	}
	filling := strings.Replace(calmDay, "site", "site fill=3", 1) + "at 3s outage path=0 for=48ms"
	isFiller := func(f *sim.Frame) bool { return f == nil }
	for _, c := range []struct {
		name, day string
		tamper    func(*sim.Record)
		kind      string
	}{
		{"drops a frame", plainDay, drop, "dropped"},
		{"drops a frame without timing", untimed(plainDay), drop, "dropped"},
		{"drops a frame of the active input", deadMainDay, drop, "dropped"},
		{"drops the tail", plainDay, func(r *sim.Record) { remove(r, len(r.Departures)-1) }, "dropped"},
		{"sends nothing", plainDay, func(r *sim.Record) { r.Departures = nil }, "dropped"},
		{"repeats a frame", plainDay, func(r *sim.Record) { insert(r, victim, r.Departures[victim-5].Frame) }, "twice"},
		{"swaps two frames", plainDay, func(r *sim.Record) {
			a, b := &r.Departures[victim], &r.Departures[victim+1]
			a.Frame, a.Bytes, b.Frame, b.Bytes = b.Frame, b.Bytes, a.Frame, a.Bytes
		}, "backwards"},
		{"changes a byte", plainDay, func(r *sim.Record) { r.Departures[victim].Bytes[60]++ }, "wrong bytes"},
		{"mixes in the intruder", plainDay, func(r *sim.Record) { insert(r, victim, firstOf(r, r.Intruder(), 0)) }, "mixed"},
		{"lets a stray through", plainDay, func(r *sim.Record) { insert(r, victim, r.Frames[len(r.Frames)-1]) }, "stray"},
		{"releases 10 ms early", plainDay, shift(victim, -10*ms), "early"},
		{"releases 10 ms late", plainDay, shift(victim, 10*ms), "held"},
		{"holds a frame for 10 ms without timing", deadMainDay, shift(victim, 10*ms), "held"},
		{"cuts the delay short", delayed(plainDay), shift(victim, -100*ms), "early"},
		{"cuts the delay short after a stall", delayed(calmDay) + "at 2s stall path=0 for=1.5s", shift(190, -20*ms), "early"},
		{"stretches the delay", delayed(plainDay), shift(victim, 100*ms), "held"},
		{"ignores a step forward", calmDay + "at 3s clock-step by=150ms", ignoreClock, "held"},
		{"ignores a step back", calmDay + "at 3.01s clock-step by=-300ms", ignoreClock, "early"},
		{"believes a stamp that is early", calmDay + "at 3s bad-stamps count=1 by=-1s", shiftWild(-time.Second), "early"},
		{"believes a stamp that is ahead", calmDay + "at 3s bad-stamps count=1 by=20s", shiftWild(20 * time.Second), "held"},
		{"concedes a repair late", untimed(calmDay) + "at 3s thin path=0 for=24ms count=3", shift(84, 100*ms), "held"},
		{"leaves a gap open", filling, func(r *sim.Record) { remove(r, find(r, isFiller)+1) }, "gap not filled"},
		{"fills early", filling, func(r *sim.Record) { r.Departures[find(r, isFiller)].At -= 10 * ms }, "early"},
		{"skips a frame at the changeover", deadMainDay, func(r *sim.Record) { remove(r, changeover(r)) }, "dropped"},
		{"repeats air time at the changeover", deadMainDay, func(r *sim.Record) {
			insert(r, changeover(r), firstOf(r, r.Multiplexers[1], r.Departures[changeover(r)-1].Frame.Slot))
		}, "backwards"},
		{"stays on a dead main", deadMainDay, func(r *sim.Record) { r.Departures = r.Departures[:changeover(r)] }, "no change on silence"},
		{"returns without the hold", spareDay + "at 3s outage path=0 for=2s", func(r *sim.Record) {
			sendFrom(r, r.Main(), sim.Span{From: 5200 * ms, To: sim.Never})
		}, "no hold"},
		{"never returns", spareDay + "at 3s outage path=0 for=2s", func(r *sim.Record) {
			sendFrom(r, r.Multiplexers[1], sim.Span{From: 5 * time.Second, To: sim.Never})
		}, "no return"},
		{"leaves a forced input", spareDay + "at 3s force path=1 for=9s", func(r *sim.Record) {
			sendFrom(r, r.Main(), sim.Span{From: 6 * time.Second, To: 6020 * ms})
		}, "not forced"},
		{"airs a disabled input", spareDay + "at 3s disable path=1 for=9s", func(r *sim.Record) {
			sendFrom(r, r.Multiplexers[1], sim.Span{From: 6 * time.Second, To: 6020 * ms})
		}, "disabled input on air"},
		{"raises a false alarm", calmDay, func(r *sim.Record) { r.Alarms = []sim.CriticalAlarm{{At: 4 * time.Second, Kind: "loss"}} }, "false alarm"},
		{"hides a loss", plainDay, func(r *sim.Record) { r.Alarms = nil }, "no alarm"},
		{"does not stop", calmDay, func(r *sim.Record) { r.Exited += time.Minute }, "does not stop"},
		{"falls short of its script", calmDay + "expect out=209", func(r *sim.Record) { r.Expectations[0].Value++ }, "expected out=210"},
		{"counts too little loss", plainDay, func(r *sim.Record) {
			for i := range r.Samples {
				r.Samples[i].Lost = min(r.Samples[i].Lost, lastSample(r).Lost-1)
			}
		}, "count of Lost"},
		{"counts too much loss", plainDay, func(r *sim.Record) { lastSample(r).Lost++ }, "count of Lost"},
		{"counts a restart", plainDay, func(r *sim.Record) { lastSample(r).Restarts++ }, "count of Restarts"},
		{"counts a delivery", plainDay, func(r *sim.Record) { lastSample(r).Delivered++ }, "count of Delivered"},
		{"lets a counter fall", plainDay, func(r *sim.Record) { r.Samples[10].Late += 1000 }, "counter fell"},
		{"hides the intruder", plainDay, func(r *sim.Record) {
			for i := range r.Samples {
				r.Samples[i].Foreign = 0
			}
		}, "count of Foreign"},
		{"calls the spare unaligned", deadMainDay, func(r *sim.Record) {
			for _, s := range r.Samples {
				s.Inputs[1].Alignment.Aligned = false
			}
		}, "alignment"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := live(t, must(sim.ParseScript(c.day, figures)))
			if right := judge(r); len(right.violations) > 0 {
				t.Fatalf("before the tampering:\n%s", right.account(r))
			}
			c.tamper(r)
			found := judge(r).violations
			if !slices.ContainsFunc(found, func(v violation) bool { return v.kind == c.kind }) {
				t.Errorf("the oracle found %v, and not %q", found, c.kind)
			}
		})
	}
}
