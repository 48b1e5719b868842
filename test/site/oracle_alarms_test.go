package site

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// checkAlarms holds the site to its word that a critical alarm means harm to the output.
func (o *oracle) checkAlarms() {
	raised := sim.Only(o.Alarms, func(a sim.CriticalAlarm) bool { return a.At <= o.ending })
	o.raw[criticalAlarms] += len(raised)
	if len(o.violations) > 0 {
		return
	}
	if len(raised) > 0 && o.outputIsWhole() && !o.forcedInputFailed() {
		o.fail("false alarm", raised[0].At, "the output is whole, and %s was raised: %s", raised[0].Kind, raised[0].Text)
	}
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		if o.missingBetween(o.onAir[i], x) > 0 && x.left < o.Ran.To-dusk/4 && len(o.Alarms) == 0 {
			o.fail("no alarm", x.left, "frames are missing before %v, and no critical alarm was raised", x.Frame)
		}
	}
}

// outputIsWhole reports whether the modulator had a frame for each place from the site's start
// to the day's end, with good stamps, at an even pace, and with one break of the counter at most.
func (o *oracle) outputIsWhole() bool {
	// The alarms allow the rate over 10 s to be 10% off.
	const mostWander = 800 * ms
	lastSlot := min(o.Ending-2*o.Period, o.Ran.To-time.Second)
	if len(o.onAir) == 0 || o.onAir[len(o.onAir)-1].Slot < lastSlot || o.onAir[0].left > o.Ran.From+4500*ms {
		return false
	}
	if slices.ContainsFunc(o.onAir, func(x *fate) bool {
		return x.Wild || x.Source.Intruder || x.Lead != x.Source.Lead || len(x.fillers) > 0
	}) {
		return false
	}
	breaks, lags := 0, sim.Span{From: sim.Never, To: -sim.Never}
	for i, x := range o.onAir {
		lags = sim.Span{From: min(lags.From, x.left-x.Air), To: max(lags.To, x.left-x.Air)}
		if i == 0 {
			continue
		}
		before := o.onAir[i-1]
		if x.Air-before.Air >= 2*o.Period || x.Air-before.Air != o.Period && before.Source == x.Source {
			return false
		}
		if o.System == sim.Opaque && x.Run != before.Run && x.Seq-before.Seq > 1 && x.Seq-before.Seq <= justAhead {
			return false // for all that anyone can tell, packets are missing
		}
		if x.Count != before.Count+1 || x.Air != before.Air+o.Period {
			breaks++
		}
	}
	return breaks <= 1 && lags.To-lags.From < mostWander-o.Period
}
