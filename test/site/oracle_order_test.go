package site

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/dcp/dcp/pkg/af"
)

// checkOrder holds the site to promises 3, 4, 9 and the first half of 11: the right
// bytes, once and in order. It sets onAir.
func (o *oracle) checkOrder() {
	// last has the latest frame of the feed, and that of the intruder.
	last := map[bool]*fate{}
	for _, d := range o.departures {
		x := o.fateOf(d.frame)
		if x == nil || !o.sameBytes(d.bytes, x.bytes) || min(x.first, x.injected) > d.at {
			o.fail("wrong bytes", d.at, "a packet went out that had not come: %v", d.frame)
			continue
		}
		before := last[x.source.intruder]
		behind := before != nil && x.air <= before.air
		switch {
		case x.left < never:
			o.fail("repeated", d.at, "%v went out at %s and again at %s", x.frame, clock(x.left), clock(d.at))
		case x.stray || x.injected <= d.at && (behind || x.ready > d.at):
			o.excuse(harmless)
			x.left = d.at
		case behind && x.source != before.source:
			o.fail("air time repeated", d.at, "%v, for %s, went out after %v, for %s", x.frame, clock(x.air), before.frame, clock(before.air))
		case behind:
			o.fail("out of order", d.at, "%v, ready at %s, went out after %v", x.frame, clock(x.ready), before.frame)
			x.left = d.at
		default:
			x.left, last[x.source.intruder] = d.at, x
			o.onAir = append(o.onAir, x)
		}
	}
}

func (o *oracle) sameBytes(out, sent []byte) bool {
	if o.renumber {
		return bytes.Equal(must(af.Parse(out)).Payload, must(af.Parse(sent)).Payload)
	}
	return bytes.Equal(out, sent)
}

// checkSenders holds it to promise 8: the air passes between the feed and an intruder
// only in a silence of the one that has it. It sets intrusions.
func (o *oracle) checkSenders() {
	intruding := false
	for i, x := range o.onAir {
		if x.source.intruder == intruding {
			continue
		}
		began, silent := o.silenceAround(x, o.onAir[:i])
		if !silent {
			o.fail("mixed", x.left, "%v, ready at %s, went out although the sender on air had not been silent for %v", x.frame, clock(x.ready), o.switchAfter())
			continue
		}
		intruding = !intruding
		if intruding {
			o.intrusions = append(o.intrusions, span{began + 1, never})
		} else {
			o.intrusions[len(o.intrusions)-1].to = began + 1
		}
	}
}

// silenceAround finds the silence of the other party in which a frame came, and that had
// lasted when it left. A run that has not been on air is itself another sender.
func (o *oracle) silenceAround(x *fate, before []*fate) (began moment, found bool) {
	heard := only(o.all, func(other *fate) bool {
		if other.source.intruder == x.source.intruder || other.owed == never {
			return false
		}
		return other.number == 0 || slices.ContainsFunc(before, func(sent *fate) bool { return sent.run == other.run })
	})
	heard = slices.SortedStableFunc(slices.Values(heard), func(a, b *fate) int { return cmp.Compare(a.sure, b.sure) })
	var newest moment
	lastCopy := x.sure
	for _, a := range x.pieces {
		if a.at <= x.left {
			lastCopy = max(lastCopy, a.at)
		}
	}
	lasted := func(until moment) bool {
		return lastCopy >= began && min(until, x.left)-began >= o.switchAfter()-tolerance
	}
	for _, other := range heard {
		if other.air <= newest {
			continue // what is behind the stream is no sign of life
		}
		if other.sure >= x.ready && lasted(other.sure) {
			return began, true
		}
		began, newest = max(began, other.ready), other.air
	}
	return began, lasted(never)
}

// impostorSince returns when the silence began in which an intruder passes for the
// multiplexer of its input, or never.
func (o *oracle) impostorSince() moment {
	intruder := o.multiplexers[len(o.multiplexers)-1]
	if !intruder.intruder || !o.hasSpare() {
		return never
	}
	frames := only(o.framesOf(intruder), came)
	if len(frames) < 2 {
		return never
	}
	// It takes two frames to show that it runs.
	for _, x := range frames[:2] {
		if before, next := o.heardAround(intruder.paths[0].source, x.sure); next-before >= o.switchAfter() {
			return before
		}
	}
	return never
}

// heardAround returns when a multiplexer's last frame before a moment came, and its next.
func (o *oracle) heardAround(m *multiplexer, t moment) (before, next moment) {
	next = never
	for _, x := range o.framesOf(m) {
		if x.sure <= t {
			before = max(before, x.ready)
		} else {
			next = min(next, x.sure)
		}
	}
	return before, next
}

// hasAir reports whether a frame's party had the air all through a span of arrivals.
func (o *oracle) hasAir(x *fate, during span) bool {
	if x.source.intruder {
		return slices.ContainsFunc(o.intrusions, func(s span) bool { return s.has(during.from) && s.has(during.to) })
	}
	return !slices.ContainsFunc(o.intrusions, func(s span) bool { return s.meets(span{during.from, during.to + 1}) })
}

// isContested reports whether another party's claim to the air can explain a lost frame.
func (o *oracle) isContested(x *fate) bool {
	skew := o.paths[len(o.paths)-1].delay + 100*ms // between two paths
	if o.hasAir(x, span{x.first - skew, x.sure}) {
		return false
	}
	unproved := span{x.first - skew, max(x.sure+o.switchAfter(), x.proved) + o.period}
	later := only(o.framesOf(x.source), func(next *fate) bool { return came(next) && next.air > x.air })
	return len(later) < proofFrames+int(o.slotsIn(o.switchAfter())) || slices.ContainsFunc(o.arrivals, func(a arrival) bool {
		return unproved.has(a.at) && a.frame.source.intruder != x.source.intruder
	})
}
