package site

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// tolerance is what promise 2 allows a packet on its way out.
const tolerance = 5 * ms

// A violation is a broken promise.
type violation struct {
	kind string
	at   moment
	text string
}

// grave reports whether a violation is of a kind that nothing excuses.
func (v violation) grave() bool {
	return slices.Contains([]sim.Figure{twice, backwards, early, strayOnAir}, sim.Figure(v.kind)) || v.kind == "wrong bytes"
}

// A verdict is what the oracle finds in a day.
type verdict struct {
	// violations has the first of each kind, in the order of their times.
	violations []violation
	raw        map[sim.Figure]int
	excused    map[excuse]int
}

// An oracle judges one run of the site.
type oracle struct {
	*sim.Record
	*verdict
	// former judged the run before a stop, or is nil.
	former *oracle
	// ending is the day's, or an earlier stop.
	ending moment

	// fates is in the order of the catalogue. all has those of the multiplexers' frames in the
	// order of the programme, and onAir those that went out, in that order.
	fates      []fate
	all, onAir []*fate
	bySource   map[*sim.Multiplexer][]*fate
	// leastWait and mostWait bound how long the receiver waits for a gap.
	leastWait, mostWait time.Duration
	// intrusions are the arrival times in which the intruder had the air.
	intrusions []sim.Span
	soundSpans map[*sim.Multiplexer][]sim.Span
	steps      []sim.Event
}

// checks run in this order, since the later ones go by what the first three find.
var checks = []func(*oracle){
	(*oracle).checkOrder, (*oracle).checkSenders, (*oracle).checkFillers, (*oracle).checkLoss, (*oracle).checkResends,
	(*oracle).checkTimes, (*oracle).checkStop, (*oracle).checkFailover, (*oracle).checkForcing,
	(*oracle).checkCounts, (*oracle).checkReport, (*oracle).checkAlarms, (*oracle).checkAirLog,
}

func judge(r *sim.Record) *verdict {
	v := &verdict{raw: map[sim.Figure]int{}, excused: map[excuse]int{}}
	var o *oracle
	for run := r; run != nil; run = run.Next {
		o = &oracle{Record: run, verdict: v, former: o, ending: min(r.Ending, run.Ran.To)}
		o.judgeRun()
	}
	for _, e := range r.Expectations {
		if got := v.raw[e.Figure]; got < e.Value && e.Relation != "<=" || got > e.Value && e.Relation != ">=" {
			v.fail("expected "+e.String(), r.Ending, "it is %d", got)
		}
	}
	slices.SortStableFunc(v.violations, func(a, b violation) int { return cmp.Compare(a.at, b.at) })
	return v
}

func (o *oracle) judgeRun() {
	if o.Err != nil {
		o.fail("error", 0, "%v", o.Err)
		return
	}
	o.findFates()
	if o.Grid {
		o.judgeGrid()
		return
	}
	for _, check := range checks {
		check(o)
	}
	if from := o.impostorSince(); from < sim.Never {
		o.excuse(passesForMultiplexer)
		o.violations = sim.Only(o.violations, func(v violation) bool { return v.at < from || v.grave() })
	}
}

// fail keeps the earliest violation of each kind.
func (v *verdict) fail(kind string, at moment, format string, args ...any) {
	i := slices.IndexFunc(v.violations, func(known violation) bool { return known.kind == kind })
	switch {
	case i < 0:
		v.violations = append(v.violations, violation{kind, at, fmt.Sprintf(format, args...)})
	case at < v.violations[i].at:
		v.violations[i] = violation{kind, at, fmt.Sprintf(format, args...)}
	}
}

// failRaw is for a violation that is also a raw figure.
func (v *verdict) failRaw(f sim.Figure, at moment, format string, args ...any) {
	v.raw[f]++
	v.fail(string(f), at, format, args...)
}

func (v *verdict) excuse(e excuse) { v.excused[e]++ }

// proofTime is how long a packet that breaks the run may wait.
func (o *oracle) proofTime() time.Duration { return o.SwitchAfter() + o.mostWait }

// margin is the longest that a prompt frame is held.
func (o *oracle) margin() (longest time.Duration) {
	if !o.Release {
		return o.Delay
	}
	for _, m := range o.Multiplexers {
		longest = max(longest, m.Lead+o.Offset)
	}
	for _, e := range o.Events {
		switch e.Kind {
		case sim.Restart, sim.StampJump, sim.Retiming:
			longest += max(e.By, 0)
		case sim.ClockStep:
			longest += max(-e.By, 0)
		default:
		}
	}
	return longest
}
