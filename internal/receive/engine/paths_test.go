package engine_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

const ms = time.Millisecond

// A timeline is what arrives on each input, and when.
type timeline []arrival

type arrival struct {
	at    time.Duration
	input int
	units [][]byte
}

// add has a packet come every 24 ms. Those of the run '_' are lost.
func (tl timeline) add(input int, from time.Duration, script string) timeline {
	for i, l := range labels(script) {
		if l.run != '_' {
			tl = append(tl, arrival{from + time.Duration(i)*24*ms, input, [][]byte{l.packet()}})
		}
	}
	return tl
}

func (r *rig) run(tl timeline) {
	start := r.now
	slices.SortStableFunc(tl, func(a, b arrival) int { return int(a.at/time.Microsecond - b.at/time.Microsecond) })
	for _, a := range tl {
		r.pass(start.Add(a.at).Sub(r.now))
		r.sendOn(a.input, a.units...)
	}
}

func TestTwoPaths(t *testing.T) {
	for name, c := range map[string]struct {
		fast, slow     string
		lag            time.Duration
		out            string
		lost, restarts uint64
	}{
		"a late copy is no loss":           {"a0-49 _0-9 a60-99", "a0-99", 900 * ms, "a0-99", 0, 0},
		"each has every second packet":     {"a0 _0 a2 _0 a4", "_0 a1 _0 a3", 50 * ms, "a0-4", 0, 0},
		"the slow one starts earlier":      {"_0-9 a10-59", "a0-59", 600 * ms, "a10-59", 0, 0},
		"the fast one dies and returns":    {"a0-49 _0-199 a250-299", "a0-299", 500 * ms, "a0-299", 0, 0},
		"loss on both":                     {"a0-4 _0-1 a7-9", "a0-5 _0-1 a8-9", 10 * ms, "a0-5 a7-9", 1, 0},
		"loss around a restart":            {"a50-96 _0-4 b2-9", "a50-99 b0-9", 300 * ms, "a50-99 b0-9", 0, 1},
		"a restart that only one sees":     {"a50-99 b0-49", "a50-99", 100 * ms, "a50-99 b0-49", 0, 1},
		"the fast one dies at the restart": {"a50-99", "a50-99 b0-49", 100 * ms, "a50-99 b0-49", 0, 1},
		"a stray on the slow one":          {"a0-49", "a0-19 x40000 a21-49", 100 * ms, "a0-49", 0, 0},
		"other bytes on the slow one":      {"a0-49", "a0-19 x20-49", 5 * ms, "a0-49", 0, 0},
		"another multiplexer fills no gap": {"a0-19 _0 a21-49", "x0-49", 5 * ms, "a0-19 a21-49", 1, 0},
		"SEQ that never counts":            {"a7 b7 c7 _0 e7 f7", "a7 b7 c7 d7 _0 f7", 40 * ms, "a7 b7 c7 d7 e7 f7", 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(false)
			r.run(timeline{}.add(0, 0, c.fast).add(1, c.lag, c.slow))
			r.pass(3 * time.Second)
			r.expect(t, c.out)
			if got := r.counts(); got.lost != c.lost || got.restarts != c.restarts {
				t.Fatalf("got %+v", got)
			}
		})
	}
}

func TestAPathThatStalledIsNotTakenForAnotherStream(t *testing.T) {
	r, stalled := newRig(false), timeline{}.add(1, ms, "a0-699")
	for i := 50; i < 600; i++ {
		stalled[i].at = stalled[600].at
	}
	r.run(stalled.add(0, 0, "a0-699"))
	r.expect(t, "a0-699")
	if got := r.Stats(); got.Differing != 0 || got.Late != 0 || got.Restarts != 0 {
		t.Fatalf("got %+v", got)
	}
}

func TestRestartOnOnePathIsFollowedAtOnce(t *testing.T) {
	r := newRig(false)
	for _, l := range labels("a0-39 b30") {
		r.sendOn(0, l.fragments(pft.Address{})...)
	}
	r.expect(t, "a0-39 b30")
}

func TestReusedPseqCountsOnlyIfItDecodes(t *testing.T) {
	r := newRig(false)
	for _, l := range labels("a0-9") {
		r.sendOn(0, l.fragments(pft.Address{})...)
	}
	r.sendOn(0, label{'b', 8}.fragments(pft.Address{})[:3]...)
	r.sendOn(0, label{'a', 10}.fragments(pft.Address{})...)
	r.pass(time.Minute)
	r.expect(t, "a0-10")
	if got := r.Stats(); got.Reassembly != (pft.Stats{}) || r.counts() != (counts{}) {
		t.Fatalf("got %+v", got)
	}
}

func TestWaitFollowsTheSlowestPath(t *testing.T) {
	for lag, want := range map[time.Duration]time.Duration{0: 250 * ms, 600 * ms: 850 * ms, 5 * time.Second: 2 * time.Second} {
		r := newRig(false)
		r.run(timeline{}.add(0, 0, "a0-299").add(1, lag, "a0-299"))
		if got := r.Wait(); got != want {
			t.Errorf("a lag of %v gives %v, want %v", lag, got, want)
		}
		r.run(timeline{}.add(0, 0, "a300-799"))
		if got := r.Wait(); got != 250*ms {
			t.Errorf("12 s after a path with a lag of %v has died, the wait is %v", lag, got)
		}
	}
}

func TestEachPathsHealth(t *testing.T) {
	r := newRig(false)
	r.run(timeline{}.add(0, 0, "a0-49 _0-9 a60-99").add(1, 700*ms, "a0-58 _0-3 a63-99"))
	r.got = r.Flush(r.got)
	for input, want := range []engine.InputStats{
		{Packets: 90, Whole: 90, Lost: 10, Alone: 3, Lag: -700 * ms},
		{Packets: 96, Whole: 96, Lost: 4, Alone: 9, Lag: 700 * ms},
	} {
		if got := r.InputStats(input); got != want {
			t.Errorf("input %d: got %+v, want %+v", input, got, want)
		}
	}
}

func cutWith(config pft.Config, pseq uint16, packet []byte) [][]byte {
	wire, layout, err := (&pft.Encoder{Config: config}).Append(nil, pseq, packet)
	return slices.Collect(slices.Chunk(testenv.Must(wire, err), layout.FragmentSize))
}

// Each path loses more of every packet than its FEC covers.
func TestPathsThatAreUselessAloneDeliverAllTogether(t *testing.T) {
	firstHalf := func(all [][]byte) [][]byte { return all[:len(all)/2] }
	secondHalf := func(all [][]byte) [][]byte { return all[len(all)/2:] }
	twoThirds := func(all [][]byte) [][]byte { return all[(len(all)+2)/3:] }
	addressed := pft.Address{Present: true, Source: 1, Dest: 2}
	for name, c := range map[string]struct {
		configs [2]pft.Config
		keep    [2]func([][]byte) [][]byte
		offset  uint16
	}{
		"halves":               {[2]pft.Config{{FEC: 2}, {FEC: 2}}, [2]func([][]byte) [][]byte{firstHalf, secondHalf}, 0},
		"halves without FEC":   {[2]pft.Config{{MTU: 600}, {MTU: 600}}, [2]func([][]byte) [][]byte{firstHalf, secondHalf}, 0},
		"fec=2 and fec=5":      {[2]pft.Config{{FEC: 2}, {FEC: 5}}, [2]func([][]byte) [][]byte{twoThirds, twoThirds}, 0},
		"other addresses":      {[2]pft.Config{{FEC: 2}, {FEC: 2, Address: addressed}}, [2]func([][]byte) [][]byte{firstHalf, secondHalf}, 0},
		"Pseq at its own base": {[2]pft.Config{{FEC: 2}, {FEC: 2}}, [2]func([][]byte) [][]byte{firstHalf, secondHalf}, 3},
	} {
		for _, offline := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", offline ", offline), func(t *testing.T) {
				const packets = 200
				rng, r := testenv.Rand(1), newRig(offline)
				var tl timeline
				var want [][]byte
				for n := range uint16(packets) {
					packet := testenv.Must(af.New(n, testenv.Noise(rng, 3000)).Append(nil))
					want = append(want, packet)
					for input, config := range c.configs {
						units := cutWith(config, n+uint16(input)*c.offset, packet)
						if n > 0 || c.offset == 0 { // one whole packet shows the offset
							units = c.keep[input](units)
						}
						tl = append(tl, arrival{time.Duration(int(n)*24+input*100) * ms, input, units})
					}
				}
				r.run(tl)
				r.got = r.Flush(r.got)
				if !slices.EqualFunc(r.got, want, func(d engine.Delivery, b []byte) bool { return string(d.Bytes) == string(b) }) {
					t.Fatalf("got %d of %d packets", len(r.got), packets)
				}
				if pooled := r.Stats().Pooled; pooled != packets-uint64(min(c.offset, 1)) || r.Stats().Reassembly != (pft.Stats{}) {
					t.Fatalf("got %+v", r.Stats())
				}
			})
		}
	}
}

func TestAPacketIsRepairedOnlyIfNoPathBringsItIntact(t *testing.T) {
	r := newRig(false)
	for n, lost := range [][2]int{{0, 0}, {1, 0}, {2, 1}} {
		fragments := label{'a', uint16(n)}.fragments(pft.Address{})
		r.sendOn(0, fragments[lost[0]:]...)
		r.pass(100 * ms)
		r.sendOn(1, fragments[lost[1]:]...)
	}
	r.pass(time.Second)
	for n, want := range []int{0, 0, 24} {
		if repaired, erased, settled := r.got[n].Repair().Result(); repaired != (want > 0) || erased != want || !settled {
			t.Errorf("packet %d: repaired %v, erased %d, settled %v", n, repaired, erased, settled)
		}
	}
}

func TestInputsComeAndGo(t *testing.T) {
	r := newRig(false)
	r.RemoveInput(1)
	r.run(timeline{}.add(0, 0, "a0-9"))
	added := r.AddInput(pft.Filter{})
	r.run(timeline{}.add(0, 0, "a10-14 _0 a16").add(added, ms, "a10-19"))
	r.RemoveInput(0)
	r.run(timeline{}.add(added, 0, "a20-29"))
	r.got = r.Flush(r.got)
	r.expect(t, "a0-29")
	if got := r.InputStats(added); got.Lost != 0 || got.Whole != 20 {
		t.Fatalf("got %+v", got)
	}
}

func TestOldRunsUnprovenRepairLeavesBeforeTheNewRun(t *testing.T) {
	r := newRig(false)
	for _, l := range labels("a0-28") {
		r.sendOn(0, l.fragments(pft.Address{})...)
	}
	r.sendOn(0, label{'a', 29}.fragments(pft.Address{})[:4]...)
	r.pass(100 * ms)
	for _, l := range labels("b0-39") {
		r.sendOn(0, l.fragments(pft.Address{})...)
		r.pass(24 * ms)
	}
	r.expect(t, "a0-29 b0-39")
}
