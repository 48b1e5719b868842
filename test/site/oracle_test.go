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

// An oracle judges one record.
type oracle struct {
	*record
	// all has the fates of the multiplexers' frames in the order of the programme, and
	// onAir those that went out, in that order.
	all, onAir []*fate
	bySource   map[*multiplexer][]*fate
	// fates is in the order of the record's frames.
	fates []fate
	// leastWait and mostWait bound how long the receiver waits for a gap.
	leastWait, mostWait time.Duration
	// intrusions are the arrival times in which the intruder had the air.
	intrusions []span
	soundSpans map[*multiplexer][]span

	violations []violation
	excused    map[excuse]int
}

// checks run in this order, since the later ones go by what the first two find.
var checks = []func(*oracle){
	(*oracle).checkOrder, (*oracle).checkSenders, (*oracle).checkLoss, (*oracle).checkResends,
	(*oracle).checkTimes, (*oracle).checkFailover, (*oracle).checkCounts, (*oracle).checkReport,
}

// judge leaves the violations in the order of their times.
func judge(r *record) *oracle {
	o := &oracle{record: r, excused: map[excuse]int{}}
	if r.err != nil {
		o.fail("error", 0, "%v", r.err)
		return o
	}
	o.findFates()
	for _, check := range checks {
		check(o)
	}
	if from := o.impostorSince(); from < never {
		o.excuse(passesForMultiplexer)
		o.violations = only(o.violations, func(v violation) bool { return v.at < from || v.kind == "wrong bytes" || v.kind == "repeated" })
	}
	slices.SortStableFunc(o.violations, func(a, b violation) int { return cmp.Compare(a.at, b.at) })
	return o
}

// fail keeps the earliest violation of each kind.
func (o *oracle) fail(kind string, at moment, format string, args ...any) {
	i := slices.IndexFunc(o.violations, func(v violation) bool { return v.kind == kind })
	switch {
	case i < 0:
		o.violations = append(o.violations, violation{kind, at, fmt.Sprintf(format, args...)})
	case at < o.violations[i].at:
		o.violations[i] = violation{kind, at, fmt.Sprintf(format, args...)}
	}
}

func (o *oracle) excuse(e excuse) { o.excused[e]++ }

// proofTime is how long a packet that breaks the run may wait.
func (o *oracle) proofTime() time.Duration { return o.switchAfter() + o.mostWait }
