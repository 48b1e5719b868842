package site

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// checkReport holds the site to what promises 8 and 11 have it say of other senders.
func (o *oracle) checkReport() {
	o.checkAlignment()
	if len(o.violations) == 0 {
		o.checkForeign()
	}
	if len(o.violations) == 0 && len(o.intrusions) == 0 {
		o.expect("Switches", o.final().Switches, o.tallySwitches())
	}
}

// checkAlignment looks at the last counts before the first fault.
func (o *oracle) checkAlignment() {
	if o.Mode != sim.Switching {
		return
	}
	troubled := o.ending
	for _, e := range o.Events {
		troubled = min(troubled, e.At)
	}
	if troubled < o.heardFrom(o.Main())+time.Second {
		return
	}
	calm := o.Samples[slices.IndexFunc(o.Samples, func(s sim.Sample) bool { return s.At >= troubled })-1]
	active := o.Main()
	for i, in := range calm.Inputs {
		if in.Active {
			active = o.Paths[i].Source
		}
	}
	for i, in := range calm.Inputs {
		spare := o.Paths[i].Source
		truth := aligned(spare, active)
		if spare != active && (!in.Alignment.Known || in.Alignment.Aligned != truth) {
			o.fail("alignment", calm.At, "%s is reported as %+v, and aligned is %t", spare.Name, in.Alignment, truth)
		}
	}
}

// checkForeign allows each path's copy of a frame to count, if it is an intruder's, was
// injected, or is old by the time that it comes.
func (o *oracle) checkForeign() {
	const old = time.Second
	var truth tally
	for i := range o.fates {
		x := &o.fates[i]
		if x.offered < sim.Never {
			truth.most += int64(len(o.Paths) + len(o.EventsOf(sim.Strays, sim.OldPackets)) - 1)
		}
		if x.Source.Intruder && x.owed < sim.Never && x.left == sim.Never && !o.DropLate {
			truth.least++
		}
		refused := x.left == sim.Never && (x.Source.Intruder || len(o.intrusions) > 0 || x.Number > 0 || o.Ran.From > 0)
		for _, p := range x.Source.Paths {
			if slices.ContainsFunc(x.pieces, func(a *sim.Arrival) bool { return a.Path == p && (refused || a.At > x.Slot+old) }) {
				truth.most++
			}
		}
	}
	// The last few may still wait for proof, and some may be late in a run of their own.
	truth.least /= 2
	o.expect("Foreign", o.final().Foreign, truth)
}

// tallySwitches counts the changes of source. A stretch may be a gap that was filled
// from another input if the count of such frames allows, and the switch can move and
// move back without a frame.
func (o *oracle) tallySwitches() (switches tally) {
	if o.Mode != sim.Switching || len(o.onAir) == 0 {
		return switches
	}
	switches.most = 2*int64(len(o.Events)) + 1
	active, stretch := o.onAir[0].Source, int64(0)
	for i, x := range o.onAir[1:] {
		stretch++
		if x.Source != o.onAir[i].Source {
			stretch = 0
			switches.most++
		}
		if x.Source != active && stretch > int64(o.final().Filled) {
			active = x.Source
			switches.least++
		}
	}
	return switches
}
