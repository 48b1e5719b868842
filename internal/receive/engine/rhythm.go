package engine

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
)

// judgeRhythm compares a live packet's number with the time that has passed. One
// that comes too early is from a faster path, or a stray. Taking it for the end of
// a gap would make late packets of all that are still to come before it.
func (m *merger) judgeRhythm(l *lane, w *waiter) {
	in, newcomer := w.in, m.now.Sub(w.in.lastWhole) > feederTimeout
	in.lastWhole = m.now
	if l.feeder == nil || !l.inRun(w.number) || w.outside || w.run > l.run {
		return
	}
	first := l.oldest()
	if first != nil && first.in != in && w.number == l.next && !in.lag.compared {
		in.lag.notePeak(time.Duration(w.ready-first.ready), m.now)
	}
	if first != nil && seqnum.Ahead(w.number, first.number) < 0 {
		l.disorder.notePeak(w.Ready.Sub(first.Ready), m.now)
	}
	jump, elapsed := seqnum.Ahead(w.number, l.front()), w.Time.Sub(l.latestTime)
	if jump == 1 && in == l.feeder {
		l.period.add(elapsed)
	}
	if jump <= 1 {
		return
	}
	expected := time.Duration(jump) * cmp.Or(l.period.mean, delivery.FrameOf(w.Packet).Period)
	lead, explained := expected-elapsed, time.Duration(0)
	switch {
	case !l.fedByOther(w):
	case newcomer:
		l.feeder.lag.notePeak(lead, m.now)
		explained = maxLagWait
	default:
		explained = l.feeder.lag.peak()
	}
	w.sudden = jump > timeline.SmallJump && lead-explained > max(expected/2, m.wait)
}

// front returns the highest number of the run so far.
func (o *orderer) front() uint16 {
	if len(o.held) == 0 {
		return o.next - 1
	}
	return o.furthest
}
