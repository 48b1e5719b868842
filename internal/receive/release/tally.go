package release

import "time"

// recentSpan is half the time that Stats.RecentMargin looks back.
const recentSpan = time.Second

// Stats are the counts of timed release. Timed packets are those with a margin.
type Stats struct {
	Timed, Absent, Late, FarAhead, Jumps, ClockSteps, Dropped, Early uint64
	// Lateness is by how much the last late packet missed its time.
	Lateness                                       time.Duration
	MinMargin, MeanMargin, MaxMargin, RecentMargin time.Duration
}

// A Tally keeps the Stats.
type Tally struct {
	Stats
	sum         float64
	recentFrom  time.Duration
	recentLeast [2]time.Duration
}

// NoteMargin counts a packet that had that much time left when it was ready.
func (t *Tally) NoteMargin(margin, now time.Duration) {
	if t.Timed == 0 {
		t.MinMargin = margin
		t.MaxMargin = margin
		t.recentLeast = [2]time.Duration{margin, margin}
	}
	t.Timed++
	if margin < 0 {
		t.Late++
		t.Lateness = -margin
	}
	if now-t.recentFrom >= recentSpan {
		t.recentFrom = now
		t.recentLeast = [2]time.Duration{margin, t.recentLeast[0]}
	}
	t.recentLeast[0] = min(t.recentLeast[0], margin)
	t.sum += float64(margin)
	t.MinMargin = min(t.MinMargin, margin)
	t.MaxMargin = max(t.MaxMargin, margin)
	t.MeanMargin = time.Duration(t.sum / float64(t.Timed))
	t.RecentMargin = min(t.recentLeast[0], t.recentLeast[1])
}
