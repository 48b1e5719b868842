package spread

import "time"

// A meter measures the mean time between packets.
type meter struct {
	last      time.Time
	intervals [32]time.Duration
	packets   uint64
}

// observe returns the period so far, which is zero at the first packet.
func (m *meter) observe(now time.Time) time.Duration {
	const kept = uint64(len(m.intervals))
	if m.packets > 0 {
		m.intervals[(m.packets-1)%kept] = now.Sub(m.last)
	}
	n := min(m.packets, kept)
	m.last = now
	m.packets++

	var sum, longest time.Duration
	for _, interval := range m.intervals[:n] {
		sum, longest = sum+interval, max(longest, interval)
	}
	if n > 1 && longest > sum-longest {
		sum, n = sum-longest, n-1 // the source had paused
	}
	return sum / time.Duration(max(n, 1))
}
