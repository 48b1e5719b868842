package site

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// checkLoss holds the site to promises 1, 5, 10 and 11: each frame goes out, or one
// of another multiplexer in its place, unless there is an excuse.
func (o *oracle) checkLoss() {
	for _, lane := range o.lanes() {
		closes := o.gapClosings(lane)
		sent := sim.Only(o.onAir, func(x *fate) bool { return x.Source.Intruder == lane[0].Source.Intruder })
		starts := o.starts(lane)
		for i, x := range lane {
			if x.left < sim.Never {
				continue
			}
			before, next := neighbours(sent, x)
			if o.standsIn(before, x) || o.standsIn(next, x) {
				continue
			}
			if x.Source == o.Main() && x.owed < min(closes[i], o.Ran.To) && (!o.timed() || x.sure < x.due.From) && before != nil {
				o.raw[withheld]++
			}
			switch {
			case x.owed >= closes[i]-tolerance:
				o.excuse(cameTooLate)
			case x.sure >= o.Ran.To-tolerance || x.leaves.To > o.Ran.To+stopGrace-o.Period:
				o.excuse(afterTheStop)
			case o.liesBefore(x, starts[x.Run]) || o.liesBefore(x, starts[nil]):
				o.excuse(beforeTheStart)
			case o.DropLate && x.sure >= x.lateFrom-tolerance:
				o.excuse(missedItsTime)
			case o.HasSpare() && o.disabled(x.Source.Paths[0], sim.Span{From: x.first, To: max(x.sure, x.leaves.To) + o.mostWait}):
				o.excuse(wasDisabled)
			case o.wasFilled(before, x):
				o.excuse(cameAfterFiller)
			case x.Source.Intruder && !o.intruderIsOwed(x):
				o.excuse(keptOff)
			case !x.Source.Intruder && len(o.intrusions) > 0 && o.isContested(x):
				o.excuse(contested)
			case o.Mode == sim.Switching && o.hadToFill(x, before, next):
				o.fail("gap not filled from spare", x.sure, "%v was ready at %s, and would have closed the gap behind %v", x.Frame, sim.Clock(x.sure), before.Frame)
			case o.Mode == sim.Switching && !o.wasActive(x, before, next):
				o.excuse(onStandby)
			case x.Number > 0 && x.cameAs < 2 && x.Wild && x.Stamp < x.Slot-time.Hour:
				o.excuse(looksStray)
			case o.isUnproven(x):
				o.excuse(unproven)
			case o.looksLate(x):
				o.excuse(looksLate)
			default:
				o.fail("dropped", x.owed, "%v was ready at %s and never went out; its gap was open until %s", x.Frame, sim.Clock(x.owed), sim.Clock(closes[i]))
			}
		}
	}
}

// lanes returns the sets of frames that the receiver puts in order together.
func (o *oracle) lanes() (lanes [][]*fate) {
	for _, m := range o.Multiplexers {
		switch {
		case m.Intruder || o.Mode == sim.Switching:
			lanes = append(lanes, o.framesOf(m))
		case m == o.Main():
			lanes = append(lanes, sim.Only(o.all, func(x *fate) bool { return !x.Source.Intruder }))
		}
	}
	return sim.Only(lanes, func(lane []*fate) bool { return len(lane) > 0 })
}

// neighbours returns the frames that went out just before and after x's place, or nil.
func neighbours(sent []*fate, x *fate) (before, next *fate) {
	i, _ := slices.BinarySearchFunc(sent, x.Air, func(a *fate, air moment) int { return cmp.Compare(a.Air, air) })
	if i > 0 {
		before = sent[i-1]
	}
	if i < len(sent) {
		next = sent[i]
	}
	return before, next
}

// standsIn reports whether a frame that went out takes the air time of x, to less than a frame.
func (o *oracle) standsIn(sent, x *fate) bool {
	return sent != nil && (sent == x || sent.Source != x.Source && (sent.Air-x.Air).Abs() < o.Period)
}

// gapClosings returns when the receiver may at the earliest give up each frame.
func (o *oracle) gapClosings(lane []*fate) []moment {
	closes := make([]moment, len(lane))
	closing, firstReady := sim.Never, sim.Never
	for i, x := range slices.Backward(lane) {
		if i+1 < len(lane) && lane[i+1].Run != x.Run && (o.Mode != sim.ByCounter || !o.HasSpare()) {
			closing = firstReady
		}
		closes[i] = closing
		if came(x) {
			closing, firstReady = min(closing, o.waitsUntil(x)), min(firstReady, x.ready)
		}
	}
	return closes
}

// waitsUntil is how long a frame must wait for a gap in front of it.
func (o *oracle) waitsUntil(x *fate) moment {
	switch {
	case o.Release:
		return max(x.ready, x.leaves.From)
	case o.Delay > 0:
		return max(x.ready, min(x.first+o.Delay*3/4, x.leaves.From))
	default:
		return x.ready + o.leastWait + o.shownLag(x)
	}
}

// shownLag is what the slow path has added to the default wait by the time that a frame
// is ready, if it has lately brought one that another path had brought before.
func (o *oracle) shownLag(x *fate) time.Duration {
	const lately, scatter = 3 * time.Second, 100 * ms
	slow := o.Paths[len(o.Paths)-1]
	if o.Mode != sim.Merging || o.Wait != 0 || slow.Delay < slowDelay || slow.SharesPort || x.Source.Intruder {
		return 0
	}
	before, _ := slices.BinarySearchFunc(o.all, x.Air-lately, func(a *fate, air moment) int { return cmp.Compare(a.Air, air) })
	for _, y := range o.all[before:] {
		if y.Air >= x.Air {
			break
		}
		_, copied := recovery(sim.Only(y.pieces, func(a *sim.Arrival) bool { return a.Path == slow }))
		if y.Run == x.Run && !y.newAddress && copied < x.ready {
			return max(min(copied-y.sure, slow.Delay)-scatter, 0)
		}
	}
	return 0
}

// starts returns the frames that may have begun each run, and under nil the stream:
// those that were ready by the time that the first was sure.
func (o *oracle) starts(lane []*fate) map[*sim.Run][]*fate {
	starts := map[*sim.Run][]*fate{nil: o.all}
	for _, x := range lane {
		starts[x.Run] = append(starts[x.Run], x)
	}
	for key, frames := range starts {
		first := slices.MinFunc(frames, func(a, b *fate) int { return cmp.Compare(a.sure, b.sure) })
		starts[key] = sim.Only(frames, func(x *fate) bool { return came(x) && x.ready <= first.sure })
	}
	return starts
}

func (o *oracle) liesBefore(x *fate, starts []*fate) bool {
	return slices.ContainsFunc(starts, func(start *fate) bool {
		return x.Air < start.Air && (x.noticed >= start.ready || x.owed >= start.ready+o.leastWait)
	})
}

func (o *oracle) isUnproven(x *fate) bool {
	run := sim.Only(o.all, func(other *fate) bool { return other.Run == x.Run && other.owed < sim.Never })
	return len(run) < provingFrames || x.Replay && x.ready <= o.showsPace(run)
}

// showsPace returns when proofFrames of a run have come in a row at the stream's pace. A
// run that begins with a burst never does, since that ends the silence as a backlog would.
func (o *oracle) showsPace(run []*fate) moment {
	if len(run) < proofFrames || run[proofFrames-1].ready-run[0].ready < o.Period {
		return sim.Never
	}
	paced := 1
	for i, x := range run[1:] {
		paced++
		if (x.ready - run[i].ready - o.Period).Abs() > o.Period/2 {
			paced = 1
		}
		if paced == proofFrames {
			return x.sure
		}
	}
	return sim.Never
}

// looksLate reports whether a restart has landed on a number that the receiver
// remembers as given up, by promise 5.
func (o *oracle) looksLate(x *fate) bool {
	const beforeStart = 64
	if x.Number == 0 || !slices.ContainsFunc(x.Source.Paths, func(p *sim.Path) bool { return p.FixedPort || p.Hub || p.TCP && !p.DialsSite }) {
		return false
	}
	var last *fate
	for _, old := range o.framesOf(x.Source) {
		if old.Number >= x.Number || old.left == sim.Never || !o.countsAlike(old, x) {
			continue
		}
		behind := int64(old.Seq - x.Seq)
		missing := int64(beforeStart)
		if last != nil && last.Run == old.Run {
			missing = old.Index - last.Index - 1
		}
		last = old
		if behind > 0 && behind <= missing && x.ready < old.left+max(10*time.Second, 4*o.mostWait) {
			return true
		}
	}
	return false
}

// countsAlike reports whether SEQ and the counter give the same distance between two frames,
// so that their numbers do not show that they are of different runs.
func (o *oracle) countsAlike(a, b *fate) bool {
	return b.Seq-a.Seq == uint16(b.Count-a.Count) || (int64(int16(b.Seq-a.Seq))-(b.Count-a.Count))%o.CounterModulus == 0
}
