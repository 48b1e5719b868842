package site

import (
	"slices"
	"testing"
	"time"
)

// plainDay is a DAB feed under timed release, on two UDP paths of which one loses a
// tenth. An intruder sends beside it, and for half a second both paths are out.
func plainDay() *scenario {
	s := &scenario{seed: 1, system: dab, filler: 100, stamped: true, release: true, offset: -500 * ms, firstFrame: time.Second, ending: 6 * time.Second}
	main := &multiplexer{name: "the main", host: firstSenderHost, runs: span{s.firstFrame, never}, lead: 2 * time.Second}
	out := span{4500 * ms, 5 * time.Second}
	main.paths = []*path{
		{number: 0, source: main, delay: 10 * ms, pft: true, fec: 2, outages: []span{out}, losses: []loss{{span: span{0, never}, percent: 10}}},
		{number: 1, source: main, delay: 30 * ms, outages: []span{out}},
	}
	intruder := &multiplexer{
		name: "the intruder", host: firstSenderHost + 1, intruder: true, paths: main.paths[1:],
		runs: span{2 * time.Second, 3 * time.Second}, firstSeq: 20000, lead: main.lead,
	}
	s.paths, s.multiplexers = main.paths, []*multiplexer{main, intruder}
	return s
}

// spareDay is a DAB main that dies after 3 s, and an aligned spare.
func spareDay() *scenario {
	s := &scenario{seed: 1, system: dab, filler: 100, stamped: true, mode: switching, firstFrame: time.Second, ending: 7 * time.Second}
	for i, name := range []string{"the main", "the spare"} {
		m := &multiplexer{name: name, host: byte(firstSenderHost + i), runs: span{s.firstFrame, never}, firstSeq: uint16(9000 * i), lead: 2 * time.Second}
		m.paths = []*path{{number: i, source: m, delay: time.Duration(i+1) * 10 * ms}}
		s.paths, s.multiplexers = append(s.paths, m.paths[0]), append(s.multiplexers, m)
	}
	s.main().runs.to, s.troubles = 4*time.Second, []span{{4 * time.Second, 5 * time.Second}}
	return s
}

func untimed(s *scenario) *scenario {
	s.release = false
	return s
}

func delayed(s *scenario) *scenario {
	s.release, s.stamped, s.delay = false, false, time.Second
	return s
}

// victim is the departure that is tampered with. It lies in the intruder's time.
const victim = 60

func (r *record) insert(i int, f *frame) {
	r.departures = slices.Insert(r.departures, i, departure{r.departures[i].at, f, f.bytes})
}

func (r *record) lastSample() *sample { return &r.samples[len(r.samples)-1] }

func (r *record) firstOf(m *multiplexer, from moment) *frame {
	return r.frames[slices.IndexFunc(r.frames, func(f *frame) bool { return f.source == m && f.slot >= from })]
}

// changeover returns the first departure of the spare.
func (r *record) changeover() int {
	return slices.IndexFunc(r.departures, func(d departure) bool { return d.frame.source != r.main() })
}

// Each case makes the record of a right receiver into that of a wrong one.
func TestOracleFailsAWrongReceiver(t *testing.T) {
	drop := func(r *record) { r.departures = slices.Delete(r.departures, victim, victim+1) }
	shift := func(by time.Duration) func(*record) {
		return func(r *record) { r.departures[victim].at += by }
	}
	for _, c := range []struct {
		name   string
		day    *scenario
		tamper func(*record)
		kind   string
	}{
		{"drops a frame", plainDay(), drop, "dropped"},
		{"drops a frame without timing", untimed(plainDay()), drop, "dropped"},
		{"drops a frame of the active input", spareDay(), drop, "dropped"},
		{"drops the tail", plainDay(), func(r *record) { r.departures = r.departures[:len(r.departures)-1] }, "dropped"},
		{"sends nothing", plainDay(), func(r *record) { r.departures = nil }, "dropped"},
		{"repeats a frame", plainDay(), func(r *record) { r.insert(victim, r.departures[victim-5].frame) }, "repeated"},
		{"swaps two frames", plainDay(), func(r *record) {
			a, b := &r.departures[victim], &r.departures[victim+1]
			a.frame, a.bytes, b.frame, b.bytes = b.frame, b.bytes, a.frame, a.bytes
		}, "out of order"},
		{"changes a byte", plainDay(), func(r *record) {
			r.departures[victim].bytes[60]++
		}, "wrong bytes"},
		{"mixes in the intruder", plainDay(), func(r *record) { r.insert(victim, r.firstOf(r.multiplexers[1], 0)) }, "mixed"},
		{"releases 10 ms early", plainDay(), shift(-10 * ms), "early"},
		{"releases 10 ms late", plainDay(), shift(10 * ms), "held"},
		{"holds a frame for 10 ms without timing", spareDay(), shift(10 * ms), "held"},
		{"cuts the delay short", delayed(plainDay()), shift(-100 * ms), "early"},
		{"skips a frame at the changeover", spareDay(), func(r *record) {
			r.departures = slices.Delete(r.departures, r.changeover(), r.changeover()+1)
		}, "dropped"},
		{"repeats air time at the changeover", spareDay(), func(r *record) {
			r.insert(r.changeover(), r.firstOf(r.multiplexers[1], r.departures[r.changeover()-1].frame.slot))
		}, "air time repeated"},
		{"stays on a dead main", spareDay(), func(r *record) { r.departures = r.departures[:r.changeover()] }, "no change on silence"},
		{"counts too little loss", plainDay(), func(r *record) {
			for i := range r.samples {
				r.samples[i].Lost = min(r.samples[i].Lost, r.lastSample().Lost-1)
			}
		}, "count of Lost"},
		{"counts too much loss", plainDay(), func(r *record) { r.lastSample().Lost++ }, "count of Lost"},
		{"counts a restart", plainDay(), func(r *record) { r.lastSample().Restarts++ }, "count of Restarts"},
		{"counts a delivery", plainDay(), func(r *record) { r.lastSample().Delivered++ }, "count of Delivered"},
		{"lets a counter fall", plainDay(), func(r *record) { r.samples[10].Late += 1000 }, "counter fell"},
		{"hides the intruder", plainDay(), func(r *record) {
			for i := range r.samples {
				r.samples[i].Foreign = 0
			}
		}, "count of Foreign"},
		{"calls the spare unaligned", spareDay(), func(r *record) {
			for _, s := range r.samples {
				s.Inputs[1].Alignment.Aligned = false
			}
		}, "alignment"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := live(t, c.day)
			if right := judge(r); len(right.violations) > 0 {
				t.Fatalf("before the tampering:\n%s", right.account("Sweep"))
			}
			c.tamper(r)
			found := judge(r).violations
			if !slices.ContainsFunc(found, func(v violation) bool { return v.kind == c.kind }) {
				t.Errorf("the oracle found %v, and not %q", found, c.kind)
			}
		})
	}
}
