package release

import (
	"time"

	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// MaxAhead is how far in the future a timestamp is still believed.
	MaxAhead = time.Minute
	// minClockStep is the least change of the wall clock that counts as a step.
	minClockStep = 100 * time.Millisecond
	// longPause is a silence after which a stream may have any timestamp.
	longPause = time.Second
	// recentSpan is half the time that Stats.RecentMargin looks back.
	recentSpan = time.Second
)

// A Rule says when packets leave. The zero value is at once.
type Rule struct {
	// Stamps releases a packet at its timestamp plus Offset.
	Stamps bool
	Offset time.Duration
	// DropLate drops a packet whose time has passed, rather than sending it at once.
	DropLate bool
	// Delay is for packets that no timestamp places.
	Delay time.Duration
	// Clock, unless nil, replaces the system clock.
	Clock Clock
}

// Timed reports whether the rule holds anything back.
func (r Rule) Timed() bool { return r.Stamps || r.Delay > 0 }

// GapDelay is how long a gap stays open under Delay. The last quarter is left for
// the jitter of the packet behind it.
func (r Rule) GapDelay() time.Duration { return r.Delay * 3 / 4 }

// Margin returns the time that a frame has left, if it has a timestamp that can
// be believed.
func (r Rule) Margin(frame mdi.Frame, wall time.Time) (margin time.Duration, ok bool) {
	if frame.Time.IsZero() || frame.Time.Sub(wall) > MaxAhead-min(r.Offset, 0) {
		return 0, false
	}
	return frame.Time.Add(r.Offset).Sub(wall), true
}

// An Arrival is a packet whose turn has come.
type Arrival struct {
	Frame mdi.Frame
	// Seq counts on only between packets of the same Source.
	Seq    uint16
	Source int
	// Lost is how many packets are missing just before it.
	Lost int
	Size int
	// Began is when it began to arrive, and Ready when it was whole. That is before
	// Now if it has waited behind a gap. All three are on a steady clock, and Wall is
	// Now on the clock that timestamps refer to.
	Began, Ready, Now, Wall time.Time
	// Unpaced says that it was read on demand, so that those times tell nothing of
	// its sender.
	Unpaced bool
}

// Stats are the counts of a Queue. Timed packets are those with a margin.
type Stats struct {
	Timed, Absent, Late, FarAhead, Jumps, ClockSteps, Dropped, Early uint64
	// Lateness is by how much the last late packet missed its time.
	Lateness time.Duration
	// The margins leave out packets that do not keep to the stream's timeline.
	MinMargin, MeanMargin, MaxMargin, RecentMargin time.Duration
}

// A tally keeps the Stats.
type tally struct {
	Stats
	margins     uint64
	sum         float64
	recentFrom  time.Time
	recentLeast [2]time.Duration
}

func (t *tally) noteTimed(margin time.Duration) {
	t.Timed++
	if margin < 0 {
		t.Late++
		t.Lateness = -margin
	}
}

func (t *tally) noteMargin(margin time.Duration, now time.Time) {
	if t.margins == 0 {
		t.MinMargin = margin
		t.MaxMargin = margin
		t.recentLeast = [2]time.Duration{margin, margin}
	}
	if now.Sub(t.recentFrom) >= recentSpan {
		t.recentFrom, t.recentLeast = now, [2]time.Duration{margin, t.recentLeast[0]}
	}
	t.recentLeast[0] = min(t.recentLeast[0], margin)
	t.margins++
	t.sum += float64(margin)
	t.MinMargin, t.MaxMargin = min(t.MinMargin, margin), max(t.MaxMargin, margin)
	t.MeanMargin = time.Duration(t.sum / float64(t.margins))
	t.RecentMargin = min(t.recentLeast[0], t.recentLeast[1])
}
