package engine

import (
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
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

// adaptWait follows the links, unless the wait is set.
func (e *Engine) adaptWait(p *pft.Packet) {
	if p.Fragmented && !p.Pooled && !e.config.Offline {
		e.assembly.add(p.Ready.Sub(p.Time))
	}
	if e.config.Wait != 0 || e.config.Offline {
		return
	}
	var slowest time.Duration
	for _, in := range e.inputs {
		if in != nil && e.now.Sub(in.heard) < peakSpan {
			slowest = max(slowest, in.lag.peak())
		}
	}
	// A packet can be ready when two thirds of its fragments have come. The rest
	// then take half as long again, and a packet that has lost some needs them.
	spread := min(max(e.assembly.mean*2/3-pft.DefaultWait, 0), maxSpreadWait)
	if wait := min(pft.DefaultWait+slowest, maxLagWait) + spread; wait != e.site.Wait {
		e.setWait(wait, pft.DefaultWait+spread)
	}
}

func (e *Engine) setWait(forGaps, forFragments time.Duration) {
	e.site.Wait, e.ordering.Wait = forGaps, forGaps
	for _, p := range e.pools {
		inside.Of(p).SetWait(forFragments)
	}
}

// patience returns until when timed release lets a packet wait, or 0 if it does not say or
// that time had passed when the packet was ready.
func (e *Engine) patience(a *delivery.Arrival) tick {
	s := e.site.Schedule
	due, timed := s.Due(release.Stamp(a.Frame.Time))
	if !timed || !s.Stamps {
		due, timed = a.Began+s.GapDelay(), s.Delay > 0
	}
	if !timed || due <= a.Ready {
		return 0
	}
	return due
}

// dueSoon is how early a repair stops waiting for proof, so that it leaves on time.
const dueSoon = 5 * time.Millisecond

// concedeDue lets out the unproven repairs that timed release is about to want.
// Those that were late from the start wait for their proof.
func (e *Engine) concedeDue(now tick) {
	if !e.site.Schedule.Timed() {
		return
	}
	for _, p := range e.pools {
		inside.Of(p).Concede(func(repair pft.Packet) bool { return e.repairDue(&repair) <= now })
		e.collectPool(p)
	}
}

func (e *Engine) firstDueRepair() tick {
	first := delivery.Never
	for i := 0; i < len(e.pools) && e.site.Schedule.Timed(); i++ {
		inside.Of(e.pools[i]).Concede(func(repair pft.Packet) bool {
			first = min(first, e.repairDue(&repair))
			return false
		})
	}
	return first
}

func (e *Engine) repairDue(p *pft.Packet) tick {
	a := delivery.Arrival{Began: p.Time.Sub(e.epoch), Ready: p.Ready.Sub(e.epoch)}
	a.Frame = delivery.FrameOf(p)
	if due := e.patience(&a); due != 0 {
		return due - dueSoon
	}
	return delivery.Never
}
