package site

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/testenv"
)

var (
	firstSeed  = flag.Uint64("seed", 1, "the first seed")
	seedCount  = flag.Uint64("seeds", 0, "how many seeds to run (default: 50, 150 in the long tests, or 1 with -seed)")
	listed     = flag.String("only", "", "run these seeds instead, with commas between them")
	moreFaults = flag.Int("more", 0, "add that many faults to each day")
	scripts    = flag.String("days", "testdata/*.txt", "the scripts that TestHardDays runs")

	detailed  = flag.Int("tell", 5, "how many failing seeds to tell in full")
	listing   = flag.Bool("list", false, "print a line for each further failing seed")
	saving    = flag.String("save", "", "write the script of each failing seed into this folder")
	verbose   = flag.Bool("trace-day", false, "print arrivals, departures and the log around the first violation")
	tracing   = flag.Duration("around", time.Second, "how far to trace before and after it")
	tracingAt = flag.Duration("at", 0, "trace around this moment instead, also on a day that passes")
	digests   = flag.Bool("digests", false, "print a digest of what went out on each day, and when")
)

func seedsToRun(count uint64) (seeds []uint64) {
	for word := range strings.FieldsFuncSeq(*listed, func(r rune) bool { return r == ',' || r == ' ' }) {
		seeds = append(seeds, must(strconv.ParseUint(word, 10, 64)))
	}
	if seeds != nil {
		return seeds
	}
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "seed" {
			count = 1
		}
	})
	if *seedCount > 0 {
		count = *seedCount
	}
	for i := range count {
		seeds = append(seeds, *firstSeed+i)
	}
	return seeds
}

func TestSweep(t *testing.T) { sweep(t, draw, testenv.Size[uint64](50, 150)) }

func sweep(t *testing.T, draw func(seed uint64, more int) *sim.Scenario, days uint64) {
	t.Helper()
	sum := summary{byKind: map[string][]uint64{}, raw: map[sim.Figure]int{}, daysWith: map[sim.Figure][]uint64{}, excused: map[excuse]int{}}
	for _, seed := range seedsToRun(days) {
		r := live(t, draw(seed, *moreFaults))
		v := judge(r)
		sum.add(seed, v)
		if *digests {
			fmt.Printf("seed %d: %d packets, digest %x\n", seed, len(r.Departures), r.Digest())
		}
		switch failed := len(v.violations) > 0; {
		case failed && sum.failed <= *detailed || *tracingAt > 0:
			t.Logf("seed %d:\n%srepeat: go test ./test/site -run %[4]s -seed %[1]d -more %[3]d -trace-day", seed, v.account(r), *moreFaults, t.Name())
		case failed && *listing:
			fmt.Printf("seed %d: %s: %s\n", seed, v.violations[0].kind, v.violations[0].text)
		}
		if len(v.violations) > 0 && *saving != "" {
			must(0, os.MkdirAll(*saving, 0o750))
			must(0, os.WriteFile(filepath.Join(*saving, fmt.Sprintf("seed-%d.txt", seed)), []byte(v.script(r)), 0o600))
		}
	}
	t.Log(&sum)
	if sum.failed > 0 {
		t.Fail()
	}
}

// TestHardDays lives the days that are kept as scripts.
func TestHardDays(t *testing.T) {
	files := must(filepath.Glob(*scripts))
	if len(files) == 0 {
		t.Fatalf("there is no script %s", *scripts)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			s, err := sim.ParseScript(string(must(os.ReadFile(file))), figures)
			if err != nil {
				t.Fatal(err)
			}
			r := live(t, s)
			v := judge(r)
			t.Log("\n" + v.account(r))
			if len(v.violations) > 0 {
				t.Fail()
			}
		})
	}
}

// script returns the day's script, with what happened as comments.
func (v *verdict) script(r *sim.Record) string {
	var text strings.Builder
	fmt.Fprintf(&text, "%v# dcp-recv %s\n#", r.Scenario, strings.Join(commandLine(r.Scenario, "studio.pub"), " "))
	for _, f := range sim.Only(figures, func(f sim.Figure) bool { return v.raw[f] > 0 }) {
		fmt.Fprintf(&text, " %s=%d", f, v.raw[f])
	}
	text.WriteString("\n")
	for _, broken := range v.violations {
		fmt.Fprintf(&text, "# %s at %s: %s\n", strings.ToUpper(broken.kind), sim.Clock(broken.at), broken.text)
	}
	return text.String()
}

// account adds a trace, if one is asked for.
func (v *verdict) account(r *sim.Record) string {
	at := *tracingAt
	if at == 0 && *verbose && len(v.violations) > 0 {
		at = v.violations[0].at
	}
	if at == 0 {
		return v.script(r)
	}
	return v.script(r) + r.Trace(sim.Span{From: at - *tracing, To: at + *tracing})
}

// A summary adds up the verdicts of a sweep.
type summary struct {
	days, failed, grave int
	// byKind has the failing seeds, by the kind of their first violation.
	byKind   map[string][]uint64
	raw      map[sim.Figure]int
	daysWith map[sim.Figure][]uint64
	excused  map[excuse]int
}

func (s *summary) add(seed uint64, v *verdict) {
	s.days++
	for f, n := range v.raw {
		s.raw[f] += n
		if n > 0 {
			s.daysWith[f] = append(s.daysWith[f], seed)
		}
	}
	for e, n := range v.excused {
		s.excused[e] += n
	}
	if len(v.violations) > 0 {
		s.failed++
		s.byKind[v.violations[0].kind] = append(s.byKind[v.violations[0].kind], seed)
	}
	if slices.ContainsFunc(v.violations, violation.grave) {
		s.grave++
	}
}

func (s *summary) String() string {
	var table strings.Builder
	some := func(seeds []uint64) string {
		return strings.ReplaceAll(strings.Trim(fmt.Sprint(seeds[:min(len(seeds), 10)]), "[]"), " ", ",")
	}
	fmt.Fprintf(&table, "%d of %d seeds failed; %d had a frame twice, backwards, early or stray\n", s.failed, s.days, s.grave)
	for _, kind := range slices.Sorted(maps.Keys(s.byKind)) {
		fmt.Fprintf(&table, "%8d  %-28s seeds %s\n", len(s.byKind[kind]), kind, some(s.byKind[kind]))
	}
	table.WriteString("raw figures, without any excuse:\n")
	for _, f := range figures {
		fmt.Fprintf(&table, "%10d  %-9s on %6d days  %s\n", s.raw[f], f, len(s.daysWith[f]), some(s.daysWith[f]))
	}
	if testing.Verbose() {
		for _, e := range slices.Sorted(maps.Keys(s.excused)) {
			fmt.Fprintf(&table, "%10d excused: %s\n", s.excused[e], e)
		}
	}
	return table.String()
}
