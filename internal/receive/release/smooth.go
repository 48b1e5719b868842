package release

import "time"

const (
	// smoothing is over how many packets arrival times are averaged.
	smoothing = 256
	// burst is the longest time between packets that come all at once.
	burst = time.Millisecond
	// settledAfter is how many packets make a fit that is worth keeping through a stall.
	settledAfter = 8
)

// A Smoother estimates when packets would arrive over a link without jitter. It
// fits a line to their times, so it follows a sender whose clock drifts.
type Smoother struct {
	samples float64
	last    time.Duration
	period  float64 // in nanoseconds
	// behind is how late the last packet was, if it was held up by a stall.
	behind time.Duration
}

// Next returns the estimate for a packet that lies some places past the last. One that is
// off by more than limit starts a new fit, unless it may be part of the rush that follows
// a stall. A period of zero is fitted too.
func (s *Smoother) Next(began, period time.Duration, places int64, limit time.Duration) time.Duration {
	steps := float64(places)
	if period != 0 {
		s.period = float64(period)
	}
	predicted := s.last + time.Duration(steps*s.period)
	miss := began - predicted
	stalled := s.behind == 0 && s.samples > settledAfter && miss > limit
	rushing := s.behind != 0 && miss > time.Duration(s.period/2) && miss < s.behind-time.Duration(s.period/4)
	if stalled || rushing {
		s.last, s.behind = predicted, miss
		return predicted
	}
	s.behind = 0
	// The first packets may have been held up, as by resends.
	wasLate := s.samples <= settledAfter && (period != 0 && miss < -period/8 || period == 0 && began-s.last < burst)
	if s.samples == 0 || wasLate || miss.Abs() > limit && (s.samples > 1 || period != 0) {
		s.samples, s.last = 1, began
		return s.last
	}
	s.samples = min(s.samples+1, smoothing)
	n, gain := s.samples, 1/s.samples
	if period == 0 {
		// These are the gains of a least-squares line, updated point by point.
		gain = 2 * (2*n - 1) / (n * (n + 1))
		s.period += 6 / (n * (n + 1)) * float64(miss) / steps
	}
	s.last = predicted + time.Duration(gain*float64(miss))
	return s.last
}

// Stalled reports whether the last packet came too late for the rhythm, which was kept.
func (s *Smoother) Stalled() bool { return s.behind != 0 }

// Young reports whether the fit has only just begun.
func (s *Smoother) Young() bool { return s.samples <= settledAfter }
