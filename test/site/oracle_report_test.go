package site

import (
	"slices"
	"time"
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
	if o.mode != switching {
		return
	}
	troubled := o.ending
	for _, e := range o.events {
		troubled = min(troubled, e.at)
	}
	if troubled < o.heardFrom(o.main())+time.Second {
		return
	}
	calm := o.samples[slices.IndexFunc(o.samples, func(s sample) bool { return s.at >= troubled })-1]
	active := o.main()
	for i, in := range calm.Inputs {
		if in.Active {
			active = o.paths[i].source
		}
	}
	for i, in := range calm.Inputs {
		spare := o.paths[i].source
		truth := aligned(spare, active)
		if spare != active && (!in.Alignment.Known || in.Alignment.Aligned != truth) {
			o.fail("alignment", calm.at, "%s is reported as %+v, and aligned is %t", spare.name, in.Alignment, truth)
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
		if x.offered < never {
			truth.most += int64(len(o.paths) + len(o.eventsOf(strays, oldPackets)) - 1)
		}
		if x.source.intruder && x.owed < never && x.left == never && !o.dropLate {
			truth.least++
		}
		refused := x.left == never && (x.source.intruder || len(o.intrusions) > 0 || x.number > 0 || o.ran.from > 0)
		for _, p := range x.source.paths {
			if slices.ContainsFunc(x.pieces, func(a *arrival) bool { return a.path == p && (refused || a.at > x.slot+old) }) {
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
	if o.mode != switching || len(o.onAir) == 0 {
		return switches
	}
	switches.most = 2*int64(len(o.events)) + 1
	active, stretch := o.onAir[0].source, int64(0)
	for i, x := range o.onAir[1:] {
		stretch++
		if x.source != o.onAir[i].source {
			stretch = 0
			switches.most++
		}
		if x.source != active && stretch > int64(o.final().Filled) {
			active = x.source
			switches.least++
		}
	}
	return switches
}
