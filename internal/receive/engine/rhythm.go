package engine

import (
	"cmp"
	"math"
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
	if l.feeder == nil || !l.inRun(w.number) || w.outside || w.run > l.id {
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

// openAfterOutage is how many numbers before the first packet after an outage are
// still waited for. A slower path or a preroll may resume that much earlier.
const openAfterOutage = 1024

// bridgeOutage counts a jump of the numbers as loss, not as a restart, if the silence
// before it explains it. The jump may be of any length, wraps included.
func (m *merger) bridgeOutage(l *lane, w *waiter) {
	silence := w.Time.Sub(l.latestTime)
	distance, modulus := int64(w.number-l.latest), int64(1<<16)
	if l.runLength < 2 || l.latestTime.IsZero() || distance <= seqnum.Reorder && silence < feederTimeout {
		return
	}
	frame := delivery.FrameOf(w.Packet)
	frames, counted := timeline.FramesAhead(frame, l.latestFrame)
	if m.config.ByCounter && counted {
		modulus = int64(frame.CounterModulus)
		distance = (frames + modulus) % modulus
	}

	jump, explained := jumpIn(silence, l.period.mean, distance, modulus)
	// A burst makes the measured rate too high, and then some number of wraps fits any pause.
	if explained && jump >= modulus && (frame.Period != 0 || distance <= seqnum.Reorder) {
		explained = false
	}
	if !explained {
		jump, explained = jumpIn(silence, frame.Period, distance, modulus)
	}
	// Timestamps that agree with the numbers to the frame know better than the time of
	// arrival, which a backlog or a preroll shifts.
	if !frame.Time.IsZero() && !l.latestFrame.Time.IsZero() {
		byStamps := int64(frame.Time.Sub(l.latestFrame.Time).Round(frame.Period) / frame.Period)
		// EDI's counter alone wraps in two minutes, which a step of the stamps can match.
		credible := !m.config.ByCounter || time.Duration(byStamps)*frame.Period <= 2*silence+minLiveMemory
		if (byStamps-distance)%modulus == 0 && byStamps < math.MaxInt32 && credible {
			jump, explained = byStamps, true
		}
	}
	if !explained || jump <= seqnum.Reorder {
		return
	}

	w.expected = true
	if m.config.ByCounter && counted {
		w.number = l.latest + uint16(jump)
		m.counter = counterKey{frame, w.number}
	}
	if jump > seqnum.MaxGap {
		m.resolveLane(l, everything)
		l.skip(int(jump), w.number, m.tickOf(l))
	}
}

// jumpIn returns the jump of a number that fits a silence to within 10%, given how far
// the number has moved apart from its wraps.
func jumpIn(silence, period time.Duration, distance, modulus int64) (jump int64, ok bool) {
	if period <= 0 || silence <= 0 {
		return 0, false
	}
	expected := float64(silence) / float64(period)
	wraps := max(math.Round((expected-float64(distance))/float64(modulus)), 0)
	jump = distance + int64(wraps)*modulus
	return jump, jump < math.MaxInt32 && math.Abs(float64(jump)-expected) <= expected/10
}

// skip gives up most of a long gap, which ends at a number that lies jump past the latest.
func (o *orderer) skip(jump int, end uint16, now tick) {
	latest := o.latest
	o.giveUpAll(now)
	o.lost += jump - int(o.next-latest) - openAfterOutage
	o.next, o.started, o.stray = end-openAfterOutage, true, nil
	o.memory.forgetGivenUp()
}
