package site

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// drawSteered draws a calm site with aligned spares, and an operator at work in it.
func drawSteered(seed uint64) *scenario {
	d := dice{rand.New(rand.NewPCG(seed, 2))}
	s := drawSetting(d)
	s.seed, s.joins, s.stamped = seed, 0, s.stamped || s.mode == switching
	for _, spare := range s.multiplexers[1:] {
		spare.firstCount, spare.lead, spare.starts = s.main().firstCount, s.main().lead, s.main().starts
	}
	for _, p := range s.paths {
		p.sharesPort = false
	}
	settling := max(2*time.Second, 12*s.period)
	p := plot{d, s, s.firstFrame() + settling}
	for range 2 {
		if s.mode == switching {
			p.at = p.begin(event{kind: forcing, path: d.IntN(len(s.paths)), lasts: d.between(2*settling, 2*settling+s.holdTime())}) + d.between(0, settling)
		}
		if len(s.paths) > 1 {
			p.at = p.begin(event{kind: disabling, path: d.IntN(len(s.paths)), lasts: d.between(s.period, 2*settling)}) + settling
		}
		if s.release || s.delay != 0 {
			by := oneOf(d, -100*ms, 50*ms, 200*ms, 300*ms)
			if !s.release {
				by = by.Abs() // the paths need no less
			}
			p.at = p.begin(event{kind: retiming, by: by}) + longestGlide + 2*settling
		}
	}
	s.ending = p.at + settling
	return s
}

const longestGlide = 20 * 400 * ms

// TestOperator asks more than the sweep can: on a calm day, orders cost not one frame.
func TestOperator(t *testing.T) {
	for _, seed := range seedsToRun(testenv.Size[uint64](15, 100)) {
		o := &oracle{record: live(t, drawSteered(seed)), verdict: new(verdict)}
		if o.err != nil || len(o.departures) == 0 {
			t.Fatalf("seed %d: %d frames went out: %v", seed, len(o.departures), o.err)
		}
		o.checkUnbroken()
		for _, order := range o.events {
			o.checkObeyed(order)
		}
		if len(o.violations) > 0 {
			t.Errorf("seed %d:\n%srepeat: go test ./test/site -run Operator -seed %[1]d -trace-day", seed, o.account(o.record))
		}
	}
}

// checkUnbroken asks for each frame once, and under --release for a pace within 5%.
func (o *oracle) checkUnbroken() {
	const earlyOrLate = 2 * ms // by the site's clock
	for i, d := range o.departures[1:] {
		before := o.departures[i]
		if d.frame.count != before.frame.count+1 {
			o.fail("broken", d.at, "%v followed %v", d.frame, before.frame)
		}
		if pace := d.at - before.at; o.release && before.at > o.firstFrame()+5*time.Second && (pace-o.period).Abs() > o.period/20+earlyOrLate {
			o.fail("no glide", d.at, "%v left %v after the frame before", d.frame, pace)
		}
	}
	if last := o.departures[len(o.departures)-1]; last.frame.slot+o.period < o.scenario.ending {
		o.fail("cut short", last.at, "%v was the last", last.frame)
	}
}

func (o *oracle) checkObeyed(order event) {
	settling := max(2*time.Second, 12*o.period)
	forced := span{order.at + settling, order.at + order.lasts - settling/2 - o.margin()}
	glided := span{order.at + longestGlide, order.at + longestGlide + settling}
	for _, d := range o.departures {
		switch f := d.frame; {
		case order.kind == forcing && forced.has(f.slot) && f.source != o.paths[order.path].source:
			o.fail("not forced", d.at, "%v went out", f)
		case order.kind != retiming || !glided.has(f.slot):
		case o.release && (d.at-f.stamp-o.offset-order.by).Abs() > tolerance:
			o.fail("not moved", d.at, "%v was due at %s", f, clock(f.stamp+o.offset+order.by))
		case !o.release && d.at < f.slot+o.delay+order.by-tolerance:
			o.fail("not delayed", d.at, "%v left early", f)
		}
	}
}
