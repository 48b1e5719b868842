package site

import (
	"slices"
	"time"
)

// checkFillers holds the site to what --fill promises: a short gap is closed, by fillers that
// follow on, at the time of the frames that they replace.
func (o *oracle) checkFillers() {
	hadSDC := o.system == dab || o.system == stiD
	for i, x := range o.onAir {
		o.raw[fillersOut] += len(x.fillers)
		hadSDC = hadSDC || x.count%o.cycle == 0
		if len(x.fillers) > 0 {
			o.checkRow(x)
		}
		if o.fill > 0 && i+1 < len(o.onAir) {
			o.checkGap(x, o.onAir[i+1], hadSDC)
		}
	}
}

// checkRow judges the fillers that follow a frame.
func (o *oracle) checkRow(x *fate) {
	if len(x.fillers) > o.fill {
		o.fail("needless filler", x.fillers[o.fill].at, "it is number %d behind %v", o.fill+1, x.frame)
	}
	want, _ := o.placeOf(o.departures[slices.IndexFunc(o.departures, func(d departure) bool { return d.frame == x.frame })].bytes)
	for i, filler := range x.fillers {
		got, isFrame := o.placeOf(filler.bytes)
		want.seq++
		want.counter = (want.counter + 1) % o.counterModulus
		want.phase = (want.phase + 1) % o.cycle
		want.hasSDC = superFrames[o.system] != nil && want.phase == 0
		switch {
		case x.wild:
			want.stamp = got.stamp
		case want.stamp != never:
			want.stamp += o.period
		}
		if !isFrame || got != want {
			o.fail("wrong filler", filler.at, "number %d behind %v is %+v, and should be %+v", i+1, x.frame, got, want)
		}
		if due := o.fillerDue(x, i); filler.at < due.from-tolerance {
			o.failRaw(early, filler.at, "filler number %d behind %v was due at %s", i+1, x.frame, clock(due.from))
		}
	}
}

// fillerDue returns the time of the i-th filler behind a frame, counting from 0.
func (o *oracle) fillerDue(x *fate, i int) span {
	later := time.Duration(i+1) * o.period
	switch {
	case x.doubtful || !o.timed():
		return span{0, never}
	case o.release:
		due, _ := o.dueAt(x.proper()+later, x)
		return due
	default:
		return span{x.leaves.from + later, never}
	}
}

// checkGap judges the fillers between two frames that went out.
func (o *oracle) checkGap(a, b *fate, hadSDC bool) {
	sameFeed := a.run == b.run || a.source != b.source && !a.source.intruder && !b.source.intruder
	filled := time.Duration(len(a.fillers)) * o.period
	// Stamps that have jumped past the fillers give the frame a later place, as after a pause.
	if sameFeed && b.air <= a.air+filled && (!o.stamped || b.proper() <= a.proper()+filled) {
		o.failRaw(backwards, b.left, "%v went out after its filler", b.frame)
	}
	missing := int(b.index - a.index - 1)
	regular := a.run == b.run && !a.wild && !b.wild && !a.doubtful && !b.doubtful && a.lead == b.lead && !a.replay && !pausedBetween(a, b, o.period)
	if !regular || missing < 1 || missing > o.fill || !hadSDC {
		return
	}
	if len(a.fillers) != missing {
		o.fail("gap not filled", b.left, "%d fillers went out between %v and %v", len(a.fillers), a.frame, b.frame)
	}
	// Until the frame behind the gap has come, a receiver may wait to learn its length.
	for i, filler := range a.fillers {
		due := o.fillerDue(a, i)
		if by := max(due.to, a.left); b.sure < due.from && filler.at > by+tolerance {
			o.fail("filler held", by, "number %d behind %v had to leave by %s, and left at %s", i+1, a.frame, clock(by), clock(filler.at))
		}
	}
}

// wasFilled reports whether a filler had taken a frame's air time, or its counter, before the
// frame could go out. before is the last frame that went out ahead of it.
func (o *oracle) wasFilled(before, x *fate) bool {
	if before == nil || !o.timed() && before.source == x.source {
		return false
	}
	usable := x.sure
	if x.run != before.run {
		usable = max(x.sure, x.proved) + o.proofTime()
	}
	for i, filler := range before.fillers {
		later := int64(i + 1)
		samePlace := (x.air-before.air-time.Duration(later)*o.period).Abs() < o.period || x.count == before.count+later && !o.stamped
		// Without a time to go by, the active input's gap is filled before another input is asked.
		if samePlace && (filler.at <= usable+tolerance || !o.timed()) {
			return true
		}
	}
	return false
}
