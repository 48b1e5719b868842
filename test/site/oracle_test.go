package site

import (
	"cmp"
	"fmt"
	"slices"
	"time"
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
	return slices.Contains([]figure{twice, backwards, early, strayOnAir}, figure(v.kind)) || v.kind == "wrong bytes"
}

// A verdict is what the oracle finds in a day.
type verdict struct {
	// violations has the first of each kind, in the order of their times.
	violations []violation
	raw        map[figure]int
	excused    map[excuse]int
}

// An oracle judges one run of the site.
type oracle struct {
	*record
	*verdict
	// former judged the run before a stop, or is nil.
	former *oracle
	// ending is the day's, or an earlier stop.
	ending moment

	// fates is in the order of the catalogue. all has those of the multiplexers' frames in the
	// order of the programme, and onAir those that went out, in that order.
	fates      []fate
	all, onAir []*fate
	bySource   map[*multiplexer][]*fate
	// leastWait and mostWait bound how long the receiver waits for a gap.
	leastWait, mostWait time.Duration
	// intrusions are the arrival times in which the intruder had the air.
	intrusions []span
	soundSpans map[*multiplexer][]span
	steps      []event
}

// checks run in this order, since the later ones go by what the first three find.
var checks = []func(*oracle){
	(*oracle).checkOrder, (*oracle).checkSenders, (*oracle).checkFillers, (*oracle).checkLoss, (*oracle).checkResends,
	(*oracle).checkTimes, (*oracle).checkStop, (*oracle).checkFailover, (*oracle).checkForcing,
	(*oracle).checkCounts, (*oracle).checkReport, (*oracle).checkAlarms, (*oracle).checkAirLog,
}

func judge(r *record) *verdict {
	v := &verdict{raw: map[figure]int{}, excused: map[excuse]int{}}
	var o *oracle
	for run := r; run != nil; run = run.next {
		o = &oracle{record: run, verdict: v, former: o, ending: min(r.ending, run.ran.to)}
		o.judgeRun()
	}
	for _, e := range r.expectations {
		if got := v.raw[e.figure]; got < e.value && e.relation != "<=" || got > e.value && e.relation != ">=" {
			v.fail("expected "+e.String(), r.ending, "it is %d", got)
		}
	}
	slices.SortStableFunc(v.violations, func(a, b violation) int { return cmp.Compare(a.at, b.at) })
	return v
}

func (o *oracle) judgeRun() {
	if o.err != nil {
		o.fail("error", 0, "%v", o.err)
		return
	}
	o.findFates()
	if o.grid {
		o.judgeGrid()
		return
	}
	for _, check := range checks {
		check(o)
	}
	if from := o.impostorSince(); from < never {
		o.excuse(passesForMultiplexer)
		o.violations = only(o.violations, func(v violation) bool { return v.at < from || v.grave() })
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
func (v *verdict) failRaw(f figure, at moment, format string, args ...any) {
	v.raw[f]++
	v.fail(string(f), at, format, args...)
}

func (v *verdict) excuse(e excuse) { v.excused[e]++ }

// proofTime is how long a packet that breaks the run may wait.
func (o *oracle) proofTime() time.Duration { return o.switchAfter() + o.mostWait }

// margin is the longest that a prompt frame is held.
func (o *oracle) margin() (longest time.Duration) {
	if !o.release {
		return o.delay
	}
	for _, m := range o.multiplexers {
		longest = max(longest, m.lead+o.offset)
	}
	for _, e := range o.events {
		switch e.kind {
		case restart, stampJump, retiming:
			longest += max(e.by, 0)
		case clockStep:
			longest += max(-e.by, 0)
		default:
		}
	}
	return longest
}
