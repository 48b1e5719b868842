package site

import (
	"bytes"
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/af"
)

// checkOrder holds the site to promises 3, 4, 9 and the first half of 11: the right
// bytes, once and in order, and no stray. It sets onAir, and each frame's fillers.
func (o *oracle) checkOrder() {
	// last has the latest frame of the feed, and that of the intruder.
	last := map[bool]*fate{}
	if o.former != nil {
		for _, x := range o.former.onAir {
			last[x.source.intruder] = x
		}
	}
	var previous *fate
	for _, d := range o.departures {
		x := o.fateOf(d.frame)
		if x == nil && previous != nil && o.fill > 0 {
			previous.fillers = append(previous.fillers, d)
			continue
		}
		if x == nil || !o.sameBytes(d.bytes, x.bytes) {
			o.fail("wrong bytes", d.at, "a packet went out that had not come: %v", d.frame)
			continue
		}
		o.raw[framesOut]++
		previous = x
		if !o.mayGoOut(x, last[x.source.intruder], d.at) {
			x.left = min(x.left, d.at)
			continue
		}
		// A receiver may have it sooner than it had to, as from a copy that it could have refused.
		x.first, x.ready, x.owed, x.sure = min(x.first, d.at), min(x.ready, d.at), min(x.owed, d.at), min(x.sure, d.at)
		if len(o.onAir) > 0 && o.replaces(o.onAir[len(o.onAir)-1], x) && o.cameAlone(x, d.at) {
			o.fail("no proof", d.at, "%v went out when nothing else of its run had come, as a stray would", x.frame)
		}
		x.left, last[x.source.intruder] = d.at, x
		o.onAir = append(o.onAir, x)
	}
	o.countPlaces()
}

// mayGoOut fails a frame that must not follow the one before it.
func (o *oracle) mayGoOut(x, before *fate, at moment) bool {
	left := x.left
	if o.former != nil {
		left = min(left, o.former.fateOf(x.frame).left)
	}
	if x.replay && o.signed {
		left = min(left, o.fateOf(o.byID[x.id][0]).left)
	}
	switch {
	case left < never:
		o.failRaw(twice, at, "%v went out at %s and again at %s", x.frame, clock(left), clock(at))
	case x.stray || o.signed && (x.source.unsigned || x.replay):
		o.failRaw(strayOnAir, at, "%v went out", x.frame)
	case min(x.first, x.offered) > at && x.ignored <= at:
		o.fail("disabled input on air", at, "%v had come only while its input was disabled", x.frame)
	case min(x.first, x.offered) > at:
		o.fail("wrong bytes", at, "a packet went out that had not come: %v", x.frame)
	case before != nil && x.air <= before.air:
		o.failRaw(backwards, at, "%v, for %s and ready at %s, went out after %v, for %s", x.frame, clock(x.air), clock(x.ready), before.frame, clock(before.air))
	default:
		return true
	}
	return false
}

// replaces reports whether a frame breaks the run of the one before it. It does not if only
// SEQ is new, as behind a hub's switch: counter and stamp then name its very place.
func (o *oracle) replaces(before, x *fate) bool {
	step := x.count - before.count
	countsOn := step >= 1 && step <= proofFrames
	if x.stamp != never {
		countsOn = step >= 1 && (x.stamp-before.proper()-time.Duration(step)*o.period).Abs() <= o.period/4
	}
	return before.run != x.run && (before.source != x.source || !countsOn)
}

// cameAlone reports whether no other frame of a new run had come by then. A spare's first
// frame replaces no run, and a signature is a proof.
func (o *oracle) cameAlone(x *fate, by moment) bool {
	isNew := x.source.intruder || x.number > 0 && !o.hasSpare()
	return isNew && !o.signed && o.system != opaque && !slices.ContainsFunc(o.framesOf(x.source), func(y *fate) bool {
		return y != x && y.run == x.run && min(y.first, y.offered) <= by
	})
}

func (o *oracle) sameBytes(out, sent []byte) bool {
	if o.renumber {
		return bytes.Equal(must(af.Parse(out)).Payload, must(af.Parse(sent)).Payload)
	}
	return bytes.Equal(out, sent)
}

// countPlaces draws the raw figures that follow from the order alone.
func (o *oracle) countPlaces() {
	var before *fate
	for _, x := range o.onAir {
		if x.source.intruder {
			o.raw[intruderOnAir]++
			continue
		}
		if x.source != o.main() {
			o.raw[spareOnAir]++
		}
		if before != nil {
			o.raw[missed] += max(int((x.air-before.air)/o.period)-1-len(before.fillers), 0)
		}
		if before != nil && before.source != x.source {
			o.raw[changes]++
		}
		before = x
	}
}
