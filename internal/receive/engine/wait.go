package engine

import (
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxLagWait is the most that the lag of a path raises the wait to, and
	// maxSpreadWait the most that a sender's spreading adds. They keep one wild sample
	// from stalling every gap; 2 s covers a satellite beside a land line.
	maxLagWait    = 2 * time.Second
	maxSpreadWait = 6 * time.Second
	// peakSpan is half the time for which the worst lag is remembered, so that the wait
	// covers a path's recurring delays and falls again when they end.
	peakSpan = 10 * time.Second
	// averaging is over how many packets a mean is taken: enough to even out jitter, and
	// under a second of DAB.
	averaging = 32
)

// An average follows its latest samples.
type average struct {
	mean    time.Duration
	samples int
}

func (a *average) add(sample time.Duration) {
	a.samples = min(a.samples+1, averaging)
	a.mean += (sample - a.mean) / time.Duration(a.samples)
}

// A lag is how far one path is behind the others.
type lag struct {
	average
	compared bool // it has been measured on whole copies
	peaks    [2]time.Duration
	peakFrom time.Time
}

func (l *lag) note(sample time.Duration, now time.Time) {
	l.compared = true
	l.add(sample)
	l.notePeak(sample, now)
}

// notePooled takes the rougher measure of a packet that this path completed.
func (l *lag) notePooled(sample time.Duration, now time.Time) {
	if !l.compared {
		l.add(sample)
	}
	l.notePeak(sample, now)
}

func (l *lag) notePeak(sample time.Duration, now time.Time) {
	if now.Sub(l.peakFrom) >= peakSpan {
		l.peaks, l.peakFrom = [2]time.Duration{0, l.peaks[0]}, now
	}
	l.peaks[0] = max(l.peaks[0], sample)
}

func (l *lag) peak() time.Duration { return max(l.peaks[0], l.peaks[1]) }

// sent estimates when the packet would have come by the fastest path.
func (w *waiter) sent() time.Time { return w.Time.Add(-max(w.in.lag.mean, 0)) }

func (m *merger) memorySpan() time.Duration { return max(minLiveMemory, 4*m.wait) }

// adaptWait follows the links, unless the wait is set.
func (m *merger) adaptWait(w *waiter) {
	if m.config.Wait != 0 || m.config.Offline {
		return
	}
	if w.Fragmented && !w.Pooled {
		m.assembly.add(w.Ready.Sub(w.Time))
	}
	var slowest time.Duration
	for _, in := range m.inputs {
		if m.now.Sub(in.heard) < peakSpan {
			slowest = max(slowest, in.lag.peak())
		}
	}
	// A packet can be ready when two thirds of its fragments have come. The rest
	// then take half as long again, and a packet that has lost some needs them.
	spread := min(max(m.assembly.mean*2/3-pft.DefaultWait, 0), maxSpreadWait)
	if wait := min(pft.DefaultWait+slowest, maxLagWait) + spread; wait != m.wait {
		m.setWait(wait, pft.DefaultWait+spread)
	}
}

func (m *merger) setWait(forGaps, forFragments time.Duration) {
	m.wait = forGaps
	m.pool.SetWait(forFragments)
	for _, l := range m.lanes {
		l.wait, l.memory.span = tick(forGaps), tick(m.memorySpan())
	}
}

// dueOf returns when timed release will want a packet, or 0 if that is not known.
// One whose time has passed gives a gap the usual wait.
func (m *merger) dueOf(p *pft.Packet) tick {
	margin, ok := m.marginOf(p)
	if !ok {
		return 0
	}
	if margin < 0 {
		margin = m.wait
	}
	return tick(m.now.Sub(m.epoch) + margin)
}

func (m *merger) marginOf(p *pft.Packet) (time.Duration, bool) {
	rule := m.config.Release
	if !rule.Timed() || m.config.Offline {
		return 0, false
	}
	if rule.Stamps {
		if margin, ok := rule.Margin(delivery.FrameOf(*p), rule.Wall(m.now)); ok {
			return margin, true
		}
	}
	return p.Time.Add(rule.GapDelay()).Sub(m.now), rule.Delay > 0
}

// dueSoon is how early a repair stops waiting for proof, so that it leaves on time.
const dueSoon = 5 * time.Millisecond

// concedeDue lets out the unproven repairs that timed release is about to want.
// Those that were late from the start wait for their proof.
func (m *merger) concedeDue() {
	if !m.config.Release.Timed() {
		return
	}
	m.pool.Concede(func(p pft.Packet) bool { return m.repairDue(p) <= tick(m.now.Sub(m.epoch)) })
	m.order(m.pool.Collect(m.decoded[:0], m.now))
}

func (m *merger) firstDueRepair() tick {
	first := never
	if m.config.Release.Timed() {
		m.pool.Concede(func(p pft.Packet) bool { first = min(first, m.repairDue(p)); return false })
	}
	return first
}

func (m *merger) repairDue(p pft.Packet) tick {
	if margin, ok := m.marginOf(&p); ok && margin+m.now.Sub(p.Ready) > 0 {
		return tick(m.now.Sub(m.epoch) + margin - dueSoon)
	}
	return never
}
