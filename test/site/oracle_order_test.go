package site

import (
	"bytes"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/pkg/af"
)

// checkOrder holds the site to promises 3, 4, 9 and the first half of 11: the right
// bytes, once and in order, and no stray. It sets onAir, and each frame's fillers.
func (o *oracle) checkOrder() {
	// last has the latest frame of the feed, and that of the intruder.
	last := map[bool]*fate{}
	if o.former != nil {
		for _, x := range o.former.onAir {
			last[x.Source.Intruder] = x
		}
	}
	var previous *fate
	for _, d := range o.Departures {
		x := o.fateOf(d.Frame)
		if x == nil && previous != nil && o.Fill > 0 {
			previous.fillers = append(previous.fillers, d)
			continue
		}
		if x == nil || !o.sameBytes(d.Bytes, x.Bytes) {
			o.fail("wrong bytes", d.At, "a packet went out that had not come: %v", d.Frame)
			continue
		}
		o.raw[framesOut]++
		previous = x
		if !o.mayGoOut(x, last[x.Source.Intruder], d.At) {
			x.left = min(x.left, d.At)
			continue
		}
		// A receiver may have it sooner than it had to, as from a copy that it could have refused.
		x.first, x.ready, x.owed, x.sure = min(x.first, d.At), min(x.ready, d.At), min(x.owed, d.At), min(x.sure, d.At)
		if len(o.onAir) > 0 && o.replaces(o.onAir[len(o.onAir)-1], x) && o.cameAlone(x, d.At) {
			o.fail("no proof", d.At, "%v went out when nothing else of its run had come, as a stray would", x.Frame)
		}
		x.left, last[x.Source.Intruder] = d.At, x
		o.onAir = append(o.onAir, x)
	}
	o.countPlaces()
}

// mayGoOut fails a frame that must not follow the one before it.
func (o *oracle) mayGoOut(x, before *fate, at moment) bool {
	left := x.left
	if o.former != nil {
		left = min(left, o.former.fateOf(x.Frame).left)
	}
	if x.Replay && o.Signed {
		left = min(left, o.fateOf(o.ByID[x.ID][0]).left)
	}
	switch {
	case left < sim.Never:
		o.failRaw(twice, at, "%v went out at %s and again at %s", x.Frame, sim.Clock(left), sim.Clock(at))
	case x.Stray || o.Signed && (x.Source.Unsigned || x.Replay):
		o.failRaw(strayOnAir, at, "%v went out", x.Frame)
	case min(x.first, x.offered) > at && x.ignored <= at:
		o.fail("disabled input on air", at, "%v had come only while its input was disabled", x.Frame)
	case min(x.first, x.offered) > at:
		o.fail("wrong bytes", at, "a packet went out that had not come: %v", x.Frame)
	case before != nil && x.Air <= before.Air:
		o.failRaw(backwards, at, "%v, for %s and ready at %s, went out after %v, for %s", x.Frame, sim.Clock(x.Air), sim.Clock(x.ready), before.Frame, sim.Clock(before.Air))
	default:
		return true
	}
	return false
}

// replaces reports whether a frame breaks the run of the one before it. It does not if only
// SEQ is new, as behind a hub's switch: counter and stamp then name its very place.
func (o *oracle) replaces(before, x *fate) bool {
	step := x.Count - before.Count
	if o.CounterModulus > 0 {
		step = seqnum.Nearest(step, 0, o.CounterModulus)
	}
	countsOn := step >= 1 && step <= proofFrames
	if x.Stamp != sim.Never {
		countsOn = step >= 1 && (x.Stamp-before.Proper()-time.Duration(step)*o.Period).Abs() <= o.Period/4
	}
	return before.Run != x.Run && (before.Source != x.Source || !countsOn)
}

// cameAlone reports whether no other frame of a new run had come by then. A spare's first
// frame replaces no run, and a signature is a proof.
func (o *oracle) cameAlone(x *fate, by moment) bool {
	isNew := x.Source.Intruder || x.Number > 0 && !o.HasSpare()
	return isNew && !o.Signed && o.System != sim.Opaque && !slices.ContainsFunc(o.framesOf(x.Source), func(y *fate) bool {
		return y != x && y.Run == x.Run && min(y.first, y.offered) <= by
	})
}

func (o *oracle) sameBytes(out, sent []byte) bool {
	if o.Renumber {
		return bytes.Equal(must(af.Parse(out)).Payload, must(af.Parse(sent)).Payload)
	}
	return bytes.Equal(out, sent)
}

// countPlaces draws the raw figures that follow from the order alone.
func (o *oracle) countPlaces() {
	var before *fate
	for _, x := range o.onAir {
		if x.Source.Intruder {
			o.raw[intruderOnAir]++
			continue
		}
		if x.Source != o.Main() {
			o.raw[spareOnAir]++
		}
		if before != nil {
			o.raw[missed] += max(int((x.Air-before.Air)/o.Period)-1-len(before.fillers), 0)
		}
		if before != nil && before.Source != x.Source {
			o.raw[changes]++
		}
		before = x
	}
}
