package site

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/testenv"
)

// drawSteered draws a calm site with aligned spares, and an operator at work in it.
func drawSteered(seed uint64) *sim.Scenario {
	d := dice{rand.New(rand.NewPCG(seed, 2))}
	s := drawSetting(d)
	s.Seed, s.Joins, s.Stamped = seed, 0, s.Stamped || s.Mode == sim.Switching
	for _, spare := range s.Multiplexers[1:] {
		spare.FirstCount, spare.Lead, spare.Starts = s.Main().FirstCount, s.Main().Lead, s.Main().Starts
	}
	for _, p := range s.Paths {
		p.SharesPort = false
	}
	settling := max(2*time.Second, 12*s.Period)
	p := plot{d, s, s.FirstFrame() + settling}
	for range 2 {
		if s.Mode == sim.Switching {
			p.at = p.begin(sim.Event{Kind: sim.Forcing, Path: d.IntN(len(s.Paths)), Lasts: d.between(2*settling, 2*settling+s.HoldTime())}) + d.between(0, settling)
		}
		if len(s.Paths) > 1 {
			p.at = p.begin(sim.Event{Kind: sim.Disabling, Path: d.IntN(len(s.Paths)), Lasts: d.between(s.Period, 2*settling)}) + settling
		}
		if s.Release || s.Delay != 0 {
			by := oneOf(d, -100*ms, 50*ms, 200*ms, 300*ms)
			if !s.Release {
				by = by.Abs() // the paths need no less
			}
			p.at = p.begin(sim.Event{Kind: sim.Retiming, By: by}) + longestGlide + 2*settling
		}
	}
	s.Ending = p.at + settling
	return s
}

const longestGlide = 25 * 400 * ms

// TestOperator asks more than the sweep can: on a calm day, orders cost not one frame.
func TestOperator(t *testing.T) {
	for _, seed := range seedsToRun(testenv.Size[uint64](15, 100)) {
		o := &oracle{Record: live(t, drawSteered(seed)), verdict: new(verdict)}
		if o.Err != nil || len(o.Departures) == 0 {
			t.Fatalf("seed %d: %d frames went out: %v", seed, len(o.Departures), o.Err)
		}
		o.checkUnbroken()
		for _, order := range o.Events {
			o.checkObeyed(order)
		}
		if len(o.violations) > 0 {
			t.Errorf("seed %d:\n%srepeat: go test ./test/site -run Operator -seed %[1]d -trace-day", seed, o.account(o.Record))
		}
	}
}

// checkUnbroken asks for each frame once, and under --release for a pace within 5%.
func (o *oracle) checkUnbroken() {
	const earlyOrLate = 2 * ms // by the site's clock
	for i, d := range o.Departures[1:] {
		before := o.Departures[i]
		if d.Frame.Count != before.Frame.Count+1 {
			o.fail("broken", d.At, "%v followed %v", d.Frame, before.Frame)
		}
		if pace := d.At - before.At; o.Release && before.At > o.FirstFrame()+5*time.Second && (pace-o.Period).Abs() > o.Period/20+earlyOrLate {
			o.fail("no glide", d.At, "%v left %v after the frame before", d.Frame, pace)
		}
	}
	if last := o.Departures[len(o.Departures)-1]; last.Frame.Slot+o.Period < o.Ending {
		o.fail("cut short", last.At, "%v was the last", last.Frame)
	}
}

func (o *oracle) checkObeyed(order sim.Event) {
	settling := max(2*time.Second, 12*o.Period)
	forced := sim.Span{From: order.At + settling, To: order.At + order.Lasts - settling/2 - o.margin()}
	glided := sim.Span{From: order.At + longestGlide, To: order.At + longestGlide + settling}
	for _, d := range o.Departures {
		switch f := d.Frame; {
		case order.Kind == sim.Forcing && forced.Has(f.Slot) && f.Source != o.Paths[order.Path].Source:
			o.fail("not forced", d.At, "%v went out", f)
		case order.Kind != sim.Retiming || !glided.Has(d.At):
		case o.Release && (d.At-f.Stamp-o.Offset-order.By).Abs() > tolerance:
			o.fail("not moved", d.At, "%v was due at %s", f, sim.Clock(f.Stamp+o.Offset+order.By))
		case !o.Release && d.At < f.Slot+o.Delay+order.By-tolerance:
			o.fail("not delayed", d.At, "%v left early", f)
		}
	}
}
