package site

import (
	"slices"
	"strings"
	"testing"
	"time"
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

func (r *record) insert(i int, f *frame) {
	r.departures = slices.Insert(r.departures, i, departure{r.departures[i].at, f, f.bytes})
}

func (r *record) remove(i int) { r.departures = slices.Delete(r.departures, i, i+1) }

func (r *record) lastSample() *sample { return &r.samples[len(r.samples)-1] }

func (r *record) firstOf(m *multiplexer, from moment) *frame {
	return r.frames[slices.IndexFunc(r.frames, func(f *frame) bool { return f.source == m && f.slot >= from })]
}

// find returns the first departure of a frame, or of a filler, that fits.
func (r *record) find(fits func(*frame) bool) int {
	return slices.IndexFunc(r.departures, func(d departure) bool { return fits(d.frame) })
}

func (r *record) changeover() int { return r.find(func(f *frame) bool { return f.source != r.main() }) }

// sendFrom replaces the frames of those slots by another multiplexer's.
func (r *record) sendFrom(m *multiplexer, slots span) {
	for i, d := range r.departures {
		if slots.has(d.frame.slot) {
			f := r.firstOf(m, d.frame.slot)
			r.departures[i] = departure{max(d.at, f.slot+25*ms), f, f.bytes}
		}
	}
}

func (r *record) ignoreClock() {
	for i, d := range r.departures {
		r.departures[i].at = d.frame.stamp + r.offset
	}
}

// Each case makes the record of a right receiver into that of a wrong one.
func TestOracleFailsAWrongReceiver(t *testing.T) {
	drop := func(r *record) { r.remove(victim) }
	shift := func(i int, by time.Duration) func(*record) {
		return func(r *record) { r.departures[i].at += by }
	}
	shiftWild := func(by time.Duration) func(*record) {
		return func(r *record) { r.departures[r.find(func(f *frame) bool { return f.wild })].at += by }
	}
	filling := strings.Replace(calmDay, "site", "site fill=3", 1) + "at 3s outage path=0 for=48ms"
	isFiller := func(f *frame) bool { return f == nil }
	for _, c := range []struct {
		name, day string
		tamper    func(*record)
		kind      string
	}{
		{"drops a frame", plainDay, drop, "dropped"},
		{"drops a frame without timing", untimed(plainDay), drop, "dropped"},
		{"drops a frame of the active input", deadMainDay, drop, "dropped"},
		{"drops the tail", plainDay, func(r *record) { r.remove(len(r.departures) - 1) }, "dropped"},
		{"sends nothing", plainDay, func(r *record) { r.departures = nil }, "dropped"},
		{"repeats a frame", plainDay, func(r *record) { r.insert(victim, r.departures[victim-5].frame) }, "twice"},
		{"swaps two frames", plainDay, func(r *record) {
			a, b := &r.departures[victim], &r.departures[victim+1]
			a.frame, a.bytes, b.frame, b.bytes = b.frame, b.bytes, a.frame, a.bytes
		}, "backwards"},
		{"changes a byte", plainDay, func(r *record) { r.departures[victim].bytes[60]++ }, "wrong bytes"},
		{"mixes in the intruder", plainDay, func(r *record) { r.insert(victim, r.firstOf(r.intruder(), 0)) }, "mixed"},
		{"lets a stray through", plainDay, func(r *record) { r.insert(victim, r.frames[len(r.frames)-1]) }, "stray"},
		{"releases 10 ms early", plainDay, shift(victim, -10*ms), "early"},
		{"releases 10 ms late", plainDay, shift(victim, 10*ms), "held"},
		{"holds a frame for 10 ms without timing", deadMainDay, shift(victim, 10*ms), "held"},
		{"cuts the delay short", delayed(plainDay), shift(victim, -100*ms), "early"},
		{"cuts the delay short after a stall", delayed(calmDay) + "at 2s stall path=0 for=1.5s", shift(190, -20*ms), "early"},
		{"stretches the delay", delayed(plainDay), shift(victim, 100*ms), "held"},
		{"ignores a step forward", calmDay + "at 3s clock-step by=150ms", (*record).ignoreClock, "held"},
		{"ignores a step back", calmDay + "at 3.01s clock-step by=-300ms", (*record).ignoreClock, "early"},
		{"believes a stamp that is early", calmDay + "at 3s bad-stamps count=1 by=-1s", shiftWild(-time.Second), "early"},
		{"believes a stamp that is ahead", calmDay + "at 3s bad-stamps count=1 by=20s", shiftWild(20 * time.Second), "held"},
		{"concedes a repair late", untimed(calmDay) + "at 3s thin path=0 for=24ms count=3", shift(84, 100*ms), "held"},
		{"leaves a gap open", filling, func(r *record) { r.remove(r.find(isFiller) + 1) }, "gap not filled"},
		{"fills early", filling, func(r *record) { r.departures[r.find(isFiller)].at -= 10 * ms }, "early"},
		{"skips a frame at the changeover", deadMainDay, func(r *record) { r.remove(r.changeover()) }, "dropped"},
		{"repeats air time at the changeover", deadMainDay, func(r *record) {
			r.insert(r.changeover(), r.firstOf(r.multiplexers[1], r.departures[r.changeover()-1].frame.slot))
		}, "backwards"},
		{"stays on a dead main", deadMainDay, func(r *record) { r.departures = r.departures[:r.changeover()] }, "no change on silence"},
		{"returns without the hold", spareDay + "at 3s outage path=0 for=2s", func(r *record) {
			r.sendFrom(r.main(), span{5200 * ms, never})
		}, "no hold"},
		{"never returns", spareDay + "at 3s outage path=0 for=2s", func(r *record) {
			r.sendFrom(r.multiplexers[1], span{5 * time.Second, never})
		}, "no return"},
		{"leaves a forced input", spareDay + "at 3s force path=1 for=9s", func(r *record) {
			r.sendFrom(r.main(), span{6 * time.Second, 6020 * ms})
		}, "not forced"},
		{"airs a disabled input", spareDay + "at 3s disable path=1 for=9s", func(r *record) {
			r.sendFrom(r.multiplexers[1], span{6 * time.Second, 6020 * ms})
		}, "disabled input on air"},
		{"raises a false alarm", calmDay, func(r *record) { r.alarms = []criticalAlarm{{at: 4 * time.Second, kind: "loss"}} }, "false alarm"},
		{"hides a loss", plainDay, func(r *record) { r.alarms = nil }, "no alarm"},
		{"does not stop", calmDay, func(r *record) { r.exited += time.Minute }, "does not stop"},
		{"falls short of its script", calmDay + "expect out=209", func(r *record) { r.expectations[0].value++ }, "expected out=210"},
		{"counts too little loss", plainDay, func(r *record) {
			for i := range r.samples {
				r.samples[i].Lost = min(r.samples[i].Lost, r.lastSample().Lost-1)
			}
		}, "count of Lost"},
		{"counts too much loss", plainDay, func(r *record) { r.lastSample().Lost++ }, "count of Lost"},
		{"counts a restart", plainDay, func(r *record) { r.lastSample().Restarts++ }, "count of Restarts"},
		{"counts a delivery", plainDay, func(r *record) { r.lastSample().Delivered++ }, "count of Delivered"},
		{"lets a counter fall", plainDay, func(r *record) { r.samples[10].Late += 1000 }, "counter fell"},
		{"hides the intruder", plainDay, func(r *record) {
			for i := range r.samples {
				r.samples[i].Foreign = 0
			}
		}, "count of Foreign"},
		{"calls the spare unaligned", deadMainDay, func(r *record) {
			for _, s := range r.samples {
				s.Inputs[1].Alignment.Aligned = false
			}
		}, "alignment"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := live(t, must(parseScript(c.day)))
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
