package site

import (
	"slices"
	"time"
)

// checkAlarms holds the site to its word that a critical alarm means harm to the output.
func (o *oracle) checkAlarms() {
	raised := only(o.alarms, func(a criticalAlarm) bool { return a.at <= o.ending })
	o.raw[criticalAlarms] += len(raised)
	if len(o.violations) > 0 {
		return
	}
	if len(raised) > 0 && o.outputIsWhole() && !o.forcedInputFailed() {
		o.fail("false alarm", raised[0].at, "the output is whole, and %s was raised: %s", raised[0].kind, raised[0].text)
	}
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		if o.missingBetween(o.onAir[i], x) > 0 && x.left < o.ran.to-dusk/4 && len(o.alarms) == 0 {
			o.fail("no alarm", x.left, "frames are missing before %v, and no critical alarm was raised", x.frame)
		}
	}
}

// outputIsWhole reports whether the modulator had a frame for each place from the site's start
// to the day's end, with good stamps, at an even pace, and with one break of the counter at most.
func (o *oracle) outputIsWhole() bool {
	// The alarms allow the rate over 10 s to be 10% off.
	const mostWander = 800 * ms
	lastSlot := min(o.scenario.ending-2*o.period, o.ran.to-time.Second)
	if len(o.onAir) == 0 || o.onAir[len(o.onAir)-1].slot < lastSlot || o.onAir[0].left > o.ran.from+4500*ms {
		return false
	}
	if slices.ContainsFunc(o.onAir, func(x *fate) bool {
		return x.wild || x.source.intruder || x.lead != x.source.lead || len(x.fillers) > 0
	}) {
		return false
	}
	breaks, lags := 0, span{never, -never}
	for i, x := range o.onAir {
		lags = span{min(lags.from, x.left-x.air), max(lags.to, x.left-x.air)}
		if i == 0 {
			continue
		}
		before := o.onAir[i-1]
		if x.air-before.air >= 2*o.period || x.air-before.air != o.period && before.source == x.source {
			return false
		}
		if o.system == opaque && x.run != before.run && x.seq-before.seq > 1 && x.seq-before.seq <= justAhead {
			return false // for all that anyone can tell, packets are missing
		}
		if x.count != before.count+1 || x.air != before.air+o.period {
			breaks++
		}
	}
	return breaks <= 1 && lags.to-lags.from < mostWander-o.period
}
