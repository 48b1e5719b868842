package site

import (
	"cmp"
	"slices"
	"time"
)

// checkLoss holds the site to promises 1, 5, 10 and 11: each frame goes out, or one
// of another multiplexer in its place, unless there is an excuse.
func (o *oracle) checkLoss() {
	for _, lane := range o.lanes() {
		closes := o.gapClosings(lane)
		sent := only(o.onAir, func(x *fate) bool { return x.source.intruder == lane[0].source.intruder })
		starts := o.starts(lane)
		for i, x := range lane {
			if x.left < never {
				continue
			}
			before, next := neighbours(sent, x)
			if o.standsIn(before, x) || o.standsIn(next, x) {
				continue
			}
			if x.source == o.main() && x.owed < min(closes[i], o.ran.to) && (!o.timed() || x.sure < x.due.from) && before != nil {
				o.raw[withheld]++
			}
			switch {
			case x.owed >= closes[i]-tolerance:
				o.excuse(cameTooLate)
			case x.sure >= o.ran.to-tolerance || x.leaves.to > o.ran.to+stopGrace-o.period:
				o.excuse(afterTheStop)
			case o.liesBefore(x, starts[x.run]) || o.liesBefore(x, starts[nil]):
				o.excuse(beforeTheStart)
			case o.dropLate && x.sure >= x.lateFrom-tolerance:
				o.excuse(missedItsTime)
			case o.hasSpare() && o.disabled(x.source.paths[0], span{x.first, max(x.sure, x.leaves.to) + o.mostWait}):
				o.excuse(wasDisabled)
			case o.wasFilled(before, x):
				o.excuse(cameAfterFiller)
			case x.source.intruder && !o.intruderIsOwed(x):
				o.excuse(keptOff)
			case !x.source.intruder && len(o.intrusions) > 0 && o.isContested(x):
				o.excuse(contested)
			case o.mode == switching && o.hadToFill(x, before, next):
				o.fail("gap not filled from spare", x.sure, "%v was ready at %s, and would have closed the gap behind %v", x.frame, clock(x.sure), before.frame)
			case o.mode == switching && !o.wasActive(x, before, next):
				o.excuse(onStandby)
			case x.number > 0 && x.cameAs < 2 && x.wild && x.stamp < x.slot-time.Hour:
				o.excuse(looksStray)
			case o.isUnproven(x):
				o.excuse(unproven)
			case o.looksLate(x):
				o.excuse(looksLate)
			default:
				o.fail("dropped", x.owed, "%v was ready at %s and never went out; its gap was open until %s", x.frame, clock(x.owed), clock(closes[i]))
			}
		}
	}
}

// lanes returns the sets of frames that the receiver puts in order together.
func (o *oracle) lanes() (lanes [][]*fate) {
	for _, m := range o.multiplexers {
		switch {
		case m.intruder || o.mode == switching:
			lanes = append(lanes, o.framesOf(m))
		case m == o.main():
			lanes = append(lanes, only(o.all, func(x *fate) bool { return !x.source.intruder }))
		}
	}
	return only(lanes, func(lane []*fate) bool { return len(lane) > 0 })
}

// neighbours returns the frames that went out just before and after x's place, or nil.
func neighbours(sent []*fate, x *fate) (before, next *fate) {
	i, _ := slices.BinarySearchFunc(sent, x.air, func(a *fate, air moment) int { return cmp.Compare(a.air, air) })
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
	return sent != nil && (sent == x || sent.source != x.source && (sent.air-x.air).Abs() < o.period)
}

// gapClosings returns when the receiver may at the earliest give up each frame.
func (o *oracle) gapClosings(lane []*fate) []moment {
	closes := make([]moment, len(lane))
	closing, firstReady := never, never
	for i, x := range slices.Backward(lane) {
		if i+1 < len(lane) && lane[i+1].run != x.run && (o.mode != byCounter || !o.hasSpare()) {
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
	case o.release:
		return max(x.ready, x.leaves.from)
	case o.delay > 0:
		return max(x.ready, min(x.first+o.delay*3/4, x.leaves.from))
	default:
		return x.ready + o.leastWait + o.shownLag(x)
	}
}

// shownLag is what the slow path has added to the default wait by the time that a frame
// is ready, if it has lately brought one that another path had brought before.
func (o *oracle) shownLag(x *fate) time.Duration {
	const lately, scatter = 3 * time.Second, 100 * ms
	slow := o.paths[len(o.paths)-1]
	if o.mode != merging || o.wait != 0 || slow.delay < slowDelay || slow.sharesPort || x.source.intruder {
		return 0
	}
	before, _ := slices.BinarySearchFunc(o.all, x.air-lately, func(a *fate, air moment) int { return cmp.Compare(a.air, air) })
	for _, y := range o.all[before:] {
		if y.air >= x.air {
			break
		}
		_, copied := recovery(only(y.pieces, func(a *arrival) bool { return a.path == slow }))
		if y.run == x.run && !y.newAddress && copied < x.ready {
			return max(min(copied-y.sure, slow.delay)-scatter, 0)
		}
	}
	return 0
}

// starts returns the frames that may have begun each run, and under nil the stream:
// those that were ready by the time that the first was sure.
func (o *oracle) starts(lane []*fate) map[*run][]*fate {
	starts := map[*run][]*fate{nil: o.all}
	for _, x := range lane {
		starts[x.run] = append(starts[x.run], x)
	}
	for key, frames := range starts {
		first := slices.MinFunc(frames, func(a, b *fate) int { return cmp.Compare(a.sure, b.sure) })
		starts[key] = only(frames, func(x *fate) bool { return came(x) && x.ready <= first.sure })
	}
	return starts
}

func (o *oracle) liesBefore(x *fate, starts []*fate) bool {
	return slices.ContainsFunc(starts, func(start *fate) bool {
		return x.air < start.air && (x.noticed >= start.ready || x.owed >= start.ready+o.leastWait)
	})
}

func (o *oracle) isUnproven(x *fate) bool {
	run := only(o.all, func(other *fate) bool { return other.run == x.run && other.owed < never })
	return len(run) < provingFrames || x.replay && x.ready <= o.showsPace(run)
}

// showsPace returns when proofFrames of a run have come in a row at the stream's pace. A
// run that begins with a burst never does, since that ends the silence as a backlog would.
func (o *oracle) showsPace(run []*fate) moment {
	if len(run) < proofFrames || run[proofFrames-1].ready-run[0].ready < o.period {
		return never
	}
	paced := 1
	for i, x := range run[1:] {
		paced++
		if (x.ready - run[i].ready - o.period).Abs() > o.period/2 {
			paced = 1
		}
		if paced == proofFrames {
			return x.sure
		}
	}
	return never
}

// looksLate reports whether a restart has landed on a number that the receiver
// remembers as given up, by promise 5.
func (o *oracle) looksLate(x *fate) bool {
	const beforeStart = 64
	if x.number == 0 || !slices.ContainsFunc(x.source.paths, func(p *path) bool { return p.fixedPort || p.hub || p.tcp && !p.dialsSite }) {
		return false
	}
	var last *fate
	for _, old := range o.framesOf(x.source) {
		if old.number >= x.number || old.left == never || !o.countsAlike(old, x) {
			continue
		}
		behind := int64(old.seq - x.seq)
		missing := int64(beforeStart)
		if last != nil && last.run == old.run {
			missing = old.index - last.index - 1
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
	return b.seq-a.seq == uint16(b.count-a.count) || (int64(int16(b.seq-a.seq))-(b.count-a.count))%o.counterModulus == 0
}
