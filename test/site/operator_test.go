package site

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
)

// An order is what an operator does through the control API.
type order struct {
	at   moment
	give func(*dcp.Receiver) error
	// holds is when its effect is to be seen. The zero values ask for none.
	holds  span
	source *multiplexer
	shift  time.Duration
}

func (n *network) operate(receiver *dcp.Receiver) {
	for _, o := range n.orders {
		n.sleepUntil(o.at)
		if err := o.give(receiver); err != nil {
			panic(err)
		}
	}
}

// drawSteered draws a site with aligned spares, and an operator at work in it.
func drawSteered(seed uint64) *scenario {
	d := dice{rand.New(rand.NewPCG(seed, 2))}
	s := drawSetting(d)
	s.seed, s.superFrames, s.stamped = seed, true, s.stamped || s.mode == switching
	for _, spare := range s.multiplexers[1:] {
		spare.firstCount, spare.lead, spare.runs = s.main().firstCount, s.main().lead, s.main().runs
	}
	for _, p := range s.paths {
		p.sharesPort = false
	}
	settling := max(2*time.Second, 12*s.period)
	p := plot{d, s, s.firstFrame + settling}
	for range 2 {
		if s.mode == switching {
			p.at = p.forceChange(settling)
		}
		if len(s.paths) > 1 {
			p.at = p.disable(settling)
		}
		if s.release || s.delay != 0 {
			p.at = p.retime(settling)
		}
	}
	s.ending = p.at + settling
	return s
}

func (p plot) order(o order, format string, args ...any) {
	p.orders = append(p.orders, o)
	p.tell("at %s the operator %s", clock(o.at), fmt.Sprintf(format, args...))
}

func (p plot) forceChange(settling time.Duration) moment {
	to, during := oneOf(p.dice, p.paths...), p.lasting(2*settling, 2*settling+p.holdTime())
	force := func(r *dcp.Receiver) error { return r.Force(to.number) }
	p.order(order{at: p.at, give: force, holds: span{p.at + settling, during.to - settling/2}, source: to.source}, "forces path %d", to.number)
	p.order(order{at: during.to, give: func(r *dcp.Receiver) error { return r.Force(dcp.AnyInput) }}, "lets go")
	return during.to + p.between(0, settling)
}

func (p plot) disable(settling time.Duration) moment {
	which, during := oneOf(p.dice, p.paths...).number, p.lasting(p.period, 2*settling)
	p.order(order{at: p.at, give: func(r *dcp.Receiver) error { return r.Disable(which) }}, "disables path %d", which)
	p.order(order{at: during.to, give: func(r *dcp.Receiver) error { return r.Enable(which) }}, "enables it")
	return during.to + settling
}

// retime moves the offset or the delay, to no less than the paths need.
func (p plot) retime(settling time.Duration) moment {
	const longestGlide = 20 * 400 * ms
	shift := oneOf(p.dice, -100*ms, 50*ms, 200*ms, 300*ms)
	a := dcp.Adjustment{Wait: oneOf(p.dice, p.wait, 2*time.Second), SwitchHold: p.hold}
	a.Release, a.DropLate = p.release, p.dropLate
	if p.release {
		a.Offset = p.offset + shift
	} else {
		shift = shift.Abs()
		a.Delay = p.delay + shift
	}
	glided := p.at + longestGlide + settling
	holds := span{glided, glided + settling}
	p.order(order{at: p.at, give: func(r *dcp.Receiver) error { return r.Adjust(a) }, holds: holds, shift: shift}, "moves the release by %v", shift)
	return holds.to + settling/2
}

func TestOperator(t *testing.T) {
	count, orders := seedsToRun(testenv.Size[uint64](15, 100)), 0
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		o := &oracle{record: live(t, drawSteered(seed))}
		if o.err != nil || len(o.departures) == 0 {
			t.Fatalf("seed %d: %d frames went out: %v", seed, len(o.departures), o.err)
		}
		o.checkUnbroken()
		for _, given := range o.orders {
			o.checkObeyed(given)
		}
		orders += len(o.orders)
		if len(o.violations) > 0 {
			t.Errorf("seed %d:\n%s", seed, o.account("Operator"))
		}
	}
	t.Logf("%d orders in %d days", orders, count)
}

// checkUnbroken asks for each frame once, and under --release for a pace within 5%.
func (o *oracle) checkUnbroken() {
	const earlyOrLate = 2 * ms // by the site's clock
	for i, d := range o.departures[1:] {
		before := o.departures[i]
		if d.frame.count != before.frame.count+1 {
			o.fail("broken", d.at, "%v followed %v", d.frame, before.frame)
		}
		if pace := d.at - before.at; o.release && before.at > o.firstFrame+5*time.Second && (pace-o.period).Abs() > o.period/20+earlyOrLate {
			o.fail("no glide", d.at, "%v left %v after the frame before", d.frame, pace)
		}
	}
	if last := o.departures[len(o.departures)-1]; last.frame.slot+o.period < o.ending {
		o.fail("cut short", last.at, "%v was the last", last.frame)
	}
}

func (o *oracle) checkObeyed(given order) {
	for _, d := range slices.DeleteFunc(slices.Clone(o.departures), func(d departure) bool { return !given.holds.has(d.frame.slot) }) {
		if given.source != nil && d.frame.source != given.source {
			o.fail("not forced", d.at, "%v went out", d.frame)
		}
		if due := d.frame.stamp + o.offset + given.shift; given.shift != 0 && o.release && (d.at-due).Abs() > tolerance {
			o.fail("not moved", d.at, "%v was due at %s", d.frame, clock(due))
		}
		if given.shift != 0 && !o.release && d.at < d.frame.slot+o.delay+given.shift-tolerance {
			o.fail("not delayed", d.at, "%v left early", d.frame)
		}
	}
}
