package site

import (
	"flag"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seedCount = flag.Uint64("seeds", 0, "how many seeds to run (default: 50, 150 in the long tests, or 1 with -seed)")
	tracing   = flag.Duration("around", time.Second, "how far to trace before and after a violation")
	verbose   = flag.Bool("trace-day", false, "print arrivals, departures and the log around the first violation")
	digests   = flag.Bool("digests", false, "print a digest of what went out on each day, and when")
	detailed  = flag.Int("tell", 5, "how many failing seeds to tell in full; the rest get a line each")
)

func seedsToRun(count uint64) uint64 {
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "seed" {
			count = 1
		}
	})
	if *seedCount > 0 {
		return *seedCount
	}
	return count
}

func TestSweep(t *testing.T) {
	count, failed := seedsToRun(testenv.Size[uint64](50, 150)), 0
	seedsByKind, excused := map[string][]uint64{}, map[excuse]int{}
	var frames int
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		o := liveAndJudge(t, seed)
		frames += len(o.departures)
		if *digests {
			fmt.Printf("seed %d: %d packets, digest %x\n", seed, len(o.departures), o.digest())
		}
		for e, n := range o.excused {
			excused[e] += n
		}
		if len(o.violations) == 0 {
			continue
		}
		first := o.violations[0]
		seedsByKind[first.kind] = append(seedsByKind[first.kind], seed)
		failed++
		if failed <= *detailed {
			t.Errorf("seed %d:\n%s", seed, o.account("Sweep"))
		} else {
			t.Errorf("seed %d: %s: %s", seed, first.kind, first.text)
		}
	}
	var table strings.Builder
	fmt.Fprintf(&table, "%d of %d seeds failed; %d frames went out\n", failed, count, frames)
	for _, kind := range slices.Sorted(maps.Keys(seedsByKind)) {
		seeds := seedsByKind[kind]
		fmt.Fprintf(&table, "%6d  %-26s seeds %v\n", len(seeds), kind, seeds[:min(len(seeds), 10)])
	}
	if testing.Verbose() {
		for _, e := range slices.Sorted(maps.Keys(excused)) {
			fmt.Fprintf(&table, "%8d excused: %s\n", excused[e], e)
		}
	}
	t.Log(table.String())
}

// Each of these days brings two faults together in a way that few seeds do.
func TestRareDays(t *testing.T) {
	for name, seed := range map[string]uint64{
		"a restart looks like an outage, seen from a gap that was filled late": 5208,
		"a lone stray takes over while the main is frozen":                     7228,
		"strays take over while the site is frozen":                            9037,
		"the second frame of a restart overtakes the first":                    9851,
		"the stamps step back just before a pause":                             10247,
		"the head of a restart is resent late":                                 12592,
		"a lone stray takes over in an outage":                                 12945,
		"the stamps step back just after strays":                               2027,
		"a replay fills a gap":                                                 5238,
		"strays lie whole wraps of the counter ahead":                          5463,
		"such a stray comes on a spare, and then an intruder":                  5575,
		"all paths fail, and lateness is no cause to switch":                   6072,
		"a frame from before a restart lands just ahead of the run":            7484,
	} {
		if o := liveAndJudge(t, seed); len(o.violations) > 0 {
			t.Errorf("%s:\n%s", name, o.account("Sweep"))
		}
	}
}

func TestASlowFeedGetsItsInputBackFromAnIntruder(t *testing.T) {
	o := liveAndJudge(t, 6117)
	// The input changes hands twice on standby, and the site counts both as restarts.
	if slices.ContainsFunc(o.violations, func(v violation) bool { return v.kind != "count of Restarts" }) {
		t.Error(o.account("Sweep"))
	}
}

func liveAndJudge(t *testing.T, seed uint64) *oracle {
	t.Helper()
	// A receiver that spins or deadlocks stops the fake clock.
	watchdog := time.AfterFunc(time.Minute, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("seed %d does not end:\n%v", seed, draw(seed)))
	})
	defer watchdog.Stop()
	return judge(live(t, draw(seed)))
}

// account tells the scenario, what went wrong, and how to see it again.
func (o *oracle) account(test string) string {
	var text strings.Builder
	fmt.Fprintln(&text, o.scenario)
	for _, v := range o.violations {
		fmt.Fprintf(&text, "%s at %s: %s\n", strings.ToUpper(v.kind), clock(v.at), v.text)
	}
	if at := o.violations[0].at; *verbose {
		text.WriteString(o.trace(span{at - *tracing, at + *tracing}))
	}
	fmt.Fprintf(&text, "repeat: go test ./test/site -run %s -seed %d -trace-day", test, o.seed)
	return text.String()
}
