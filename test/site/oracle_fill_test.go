package site

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// checkFillers holds the site to what --fill promises: a short gap is closed, by fillers that
// follow on, at the time of the frames that they replace.
func (o *oracle) checkFillers() {
	hadSDC := o.System == sim.DAB || o.System == sim.STID
	for i, x := range o.onAir {
		o.raw[fillersOut] += len(x.fillers)
		hadSDC = hadSDC || x.Count%o.Cycle == 0
		if len(x.fillers) > 0 {
			o.checkRow(x)
		}
		if o.Fill > 0 && i+1 < len(o.onAir) {
			o.checkGap(x, o.onAir[i+1], hadSDC)
		}
	}
}

// checkRow judges the fillers that follow a frame.
func (o *oracle) checkRow(x *fate) {
	if len(x.fillers) > o.Fill {
		o.fail("needless filler", x.fillers[o.Fill].At, "it is number %d behind %v", o.Fill+1, x.Frame)
	}
	want, _ := o.PlaceOf(o.Departures[slices.IndexFunc(o.Departures, func(d sim.Departure) bool { return d.Frame == x.Frame })].Bytes)
	for i, filler := range x.fillers {
		got, isFrame := o.PlaceOf(filler.Bytes)
		want.Seq++
		want.Counter = (want.Counter + 1) % o.CounterModulus
		want.Phase = (want.Phase + 1) % o.Cycle
		want.HasSDC = sim.SuperFrames[o.System] != nil && want.Phase == 0
		switch {
		case x.Wild:
			want.Stamp = got.Stamp
		case want.Stamp != sim.Never:
			want.Stamp += o.Period
		}
		if !isFrame || got != want {
			o.fail("wrong filler", filler.At, "number %d behind %v is %+v, and should be %+v", i+1, x.Frame, got, want)
		}
		if due := o.fillerDue(x, i); filler.At < due.From-tolerance {
			o.failRaw(early, filler.At, "filler number %d behind %v was due at %s", i+1, x.Frame, sim.Clock(due.From))
		}
	}
}

// fillerDue returns the time of the i-th filler behind a frame, counting from 0.
func (o *oracle) fillerDue(x *fate, i int) sim.Span {
	later := time.Duration(i+1) * o.Period
	switch {
	case x.doubtful || !o.timed():
		return sim.Span{From: 0, To: sim.Never}
	case o.Release:
		due, _ := o.dueAt(x.Proper()+later, x)
		return due
	default:
		return sim.Span{From: x.leaves.From + later, To: sim.Never}
	}
}

// checkGap judges the fillers between two frames that went out.
func (o *oracle) checkGap(a, b *fate, hadSDC bool) {
	sameFeed := a.Run == b.Run || a.Source != b.Source && !a.Source.Intruder && !b.Source.Intruder
	filled := time.Duration(len(a.fillers)) * o.Period
	// Stamps that have jumped past the fillers give the frame a later place, as after a pause.
	if sameFeed && b.Air <= a.Air+filled && (!o.Stamped || b.Proper() <= a.Proper()+filled) {
		o.failRaw(backwards, b.left, "%v went out after its filler", b.Frame)
	}
	missing := int(b.Index - a.Index - 1)
	regular := a.Run == b.Run && !a.Wild && !b.Wild && !a.doubtful && !b.doubtful && a.Lead == b.Lead && !a.Replay && !pausedBetween(a, b, o.Period)
	if !regular || missing < 1 || missing > o.Fill || !hadSDC {
		return
	}
	if len(a.fillers) != missing {
		o.fail("gap not filled", b.left, "%d fillers went out between %v and %v", len(a.fillers), a.Frame, b.Frame)
	}
	// Until the frame behind the gap has come, a receiver may wait to learn its length.
	for i, filler := range a.fillers {
		due := o.fillerDue(a, i)
		if by := max(due.To, a.left); b.sure < due.From && filler.At > by+tolerance {
			o.fail("filler held", by, "number %d behind %v had to leave by %s, and left at %s", i+1, a.Frame, sim.Clock(by), sim.Clock(filler.At))
		}
	}
}

// wasFilled reports whether a filler had taken a frame's air time, or its counter, before the
// frame could go out. before is the last frame that went out ahead of it.
func (o *oracle) wasFilled(before, x *fate) bool {
	if before == nil || !o.timed() && before.Source == x.Source {
		return false
	}
	usable := x.sure
	if x.Run != before.Run {
		usable = max(x.sure, x.proved) + o.proofTime()
	}
	for i, filler := range before.fillers {
		later := int64(i + 1)
		samePlace := (x.Air-before.Air-time.Duration(later)*o.Period).Abs() < o.Period || x.Count == before.Count+later && !o.Stamped
		// Without a time to go by, the active input's gap is filled before another input is asked.
		if samePlace && (filler.At <= usable+tolerance || !o.timed()) {
			return true
		}
	}
	return false
}
