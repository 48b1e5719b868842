package release

import "time"

// smoothing is over how many packets arrival times are averaged.
const smoothing = 256

// A smoother estimates when packets would arrive over a link without jitter. It
// fits a line to their times, so it follows a sender whose clock drifts.
type smoother struct {
	samples float64
	last    time.Time
	period  float64 // in nanoseconds
}

// next returns the estimate for a packet. One that is off by more than limit
// starts a new fit.
func (s *smoother) next(a Arrival, limit time.Duration) time.Time {
	steps := float64(1 + a.Lost)
	if a.Frame.Period != 0 {
		s.period = float64(a.Frame.Period)
	}
	predicted := s.last.Add(time.Duration(steps * s.period))
	miss := a.Began.Sub(predicted)
	if s.samples == 0 || miss.Abs() > limit && (s.samples > 1 || a.Frame.Period != 0) {
		s.samples, s.last = 1, a.Began
		return s.last
	}
	s.samples = min(s.samples+1, smoothing)
	n, gain := s.samples, 1/s.samples
	if a.Frame.Period == 0 {
		// These are the gains of a least-squares line, updated point by point.
		gain = 2 * (2*n - 1) / (n * (n + 1))
		s.period += 6 / (n * (n + 1)) * float64(miss) / steps
	}
	s.last = predicted.Add(time.Duration(gain * float64(miss)))
	return s.last
}
