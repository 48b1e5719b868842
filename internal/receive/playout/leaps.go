package playout

import (
	"time"

	"github.com/dcp/dcp/internal/receive/release"
)

// leapPatience is how long after a frame's time a leap second may be on one side only.
const leapPatience = 10 * time.Second

// stampOf puts a frame's timestamp on the axis that leap seconds do not disturb.
func (t *track) stampOf(f *frame) tick {
	stamp := release.Stamp(f.Frame.Time)
	if stamp == release.NoStamp {
		return stamp
	}
	if leap := tick(f.Frame.LeapSeconds-t.leapSeconds) * time.Second; leap.Abs() == time.Second {
		stamp += leap
	}
	return stamp + t.leaps
}

// followLeaps compares the leap seconds of the stream with those of the clock. They need not
// come at the same moment, and either may never come.
func (b *Buffer) followLeaps(t *track, f *frame) {
	stamp := release.Stamp(f.Frame.Time)
	if !t.anchored && stamp != release.NoStamp && f.pos > t.head.pos && !release.NearMidnight(t.head.stamp) {
		// A track that opens around a leap second learns of that from the tracks before it.
		t.leapCount = leapCount{f.Frame.LeapSeconds, b.Schedule.Leaps}
		if more := t.leapSeconds - b.leapCount.leapSeconds; b.knowsLeaps && (more == 0 || more == 1) && release.NearMidnight(stamp) {
			t.leapCount = b.leapCount
		}
	}
	if f.leapSeconds == t.leapSeconds+1 && b.leaptBeforeStart(t, stamp) {
		b.forgetLeap(t, f)
	}
	leap := tick(f.Frame.LeapSeconds-t.leapSeconds) * time.Second
	taken := b.Schedule.Leaps - t.leaps
	if stamp == release.NoStamp || f.pos < t.head.pos || leap == 0 && taken == 0 {
		t.leapSince = 0
		return
	}
	due, _ := b.Schedule.Due(t.stampOf(f))
	switch {
	case leap.Abs() > time.Second || t.anchored && t.anchor.leapSeconds != f.leapSeconds && t.anchor.foretells(stamp+t.leaps, f.slot):
		// The sender's count has been corrected.
		t.leapSeconds = f.Frame.LeapSeconds
	case t.leapSince == 0:
		t.leapSince = max(due, b.now)
	case b.now-t.leapSince < leapPatience:
	case leap == taken:
		t.leapSeconds, t.leaps = f.Frame.LeapSeconds, b.Schedule.Leaps
	case t == b.onAir():
		b.Schedule.Slip(leap - taken)
	}
	if leap != taken {
		b.Schedule.ExpectLeap()
	}
}

// leaptBeforeStart reports whether the midnight next to a stamp had passed when the receiver began,
// as in a peer's preroll. The clock has had its leap second then.
func (b *Buffer) leaptBeforeStart(t *track, stamp tick) bool {
	if !release.NearMidnight(stamp) || t.anchored && (stamp-t.anchor.stamp).Abs() > 2*release.MaxAhead {
		return false
	}
	midnight, usable := b.Schedule.Due(stamp.Round(24 * time.Hour))
	return usable && midnight <= b.Schedule.Offset && b.now-midnight < time.Hour && b.Schedule.Leaps == 0
}

// forgetLeap moves what a track has had before f to the axis of f.
func (b *Buffer) forgetLeap(t *track, f *frame) {
	t.leapSeconds, t.leapSince = f.leapSeconds, 0
	for _, p := range []*place{&t.anchor, &t.head, &t.passed} {
		p.leapBack()
	}
	for _, held := range t.queue.Items() {
		if held != f {
			held.leapBack()
			b.judgeLateness(held)
		}
	}
}

// leapBack leaves a frame its slot on the grid.
func (p *place) leapBack() {
	p.ahead += time.Second
	for _, at := range []*tick{&p.stamp, &p.air} {
		if *at != release.NoStamp {
			*at -= time.Second
		}
	}
}
