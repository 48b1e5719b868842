package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
)

const (
	// A fault lasts if it hits lastingFrames over lastingSpan.
	lastingFrames = 3
	lastingSpan   = 750 * time.Millisecond
	// Loss is looked for within lossWindow, or lossFrames if that is more. A gap that a
	// resend or reordering closes within lossGrace is none.
	lossWindow = 5 * time.Second
	lossFrames = 30
	lossGrace  = 250 * time.Millisecond
)

// losses counts the frames that a track has lately lost, though not before a moment, and
// tells over how much air time, and when it found the newest gap.
func (b *Buffer) losses(t *track, since tick) (frames int64, over, newest tick) {
	newest = -never
	since = max(since, b.now-max(lossWindow, lossFrames*t.head.period))
	var end int64
	for _, gap := range slices.Backward(t.gaps) {
		if gap.Found <= since {
			break
		}
		if b.now-gap.Found < lossGrace {
			continue
		}
		if frames == 0 {
			end, newest = gap.From+1, gap.Found
		}
		// One long gap is a silence, and no lasting loss.
		frames += min(gap.To-gap.From, smallStep)
		over = tick(end-gap.From) * t.head.period
	}
	return frames, over, newest
}

func (b *Buffer) isLossy(t *track, since tick) bool {
	frames, over, _ := b.losses(t, since)
	return frames >= lastingFrames && over >= lastingSpan
}

// isLate reports whether a track's frames keep missing their time. Where that drops them, it
// need not have lasted.
func (b *Buffer) isLate(t *track) bool {
	lasts := t.lateFrames >= lastingFrames && t.lateUntil-t.lateSince >= lastingSpan
	return t.lateInARow > 0 && (lasts || b.Schedule.DropLate && t.lateInARow >= lastingFrames)
}

func (b *Buffer) clean(t *track) bool {
	lost, _, _ := b.losses(t, -never)
	return lost == 0 && t.lateInARow == 0 && b.alive(t)
}

// noteHealth is for a frame that is its track's new head.
func (b *Buffer) noteHealth(t *track, f *frame) {
	if b.Mode != Switch {
		return
	}
	if b.active != nil && t.line != b.active && t == t.line.current {
		b.compare(t.line)
	}
	if f.isDelayed() {
		t.troubled = b.now
	}
	b.countLosses(t)
	f.lags = b.cameLate(t, f)
	if !f.lags {
		t.lateInARow = 0
		return
	}
	if f.Whole-t.lateUntil > time.Second+f.period {
		t.lateSince, t.lateFrames = f.Whole, 0
	}
	t.lateUntil = f.Whole
	t.lateFrames++
	t.lateInARow++
	if b.On.Lateness && b.isLate(t) {
		t.troubled = b.now
	}
}

// countLosses counts the gaps that have been open for the wait against the track's input.
func (b *Buffer) countLosses(t *track) {
	for _, gap := range t.gaps.After(t.settled) {
		if b.now-gap.Found < b.Wait && b.urgency < delivery.Draining {
			return
		}
		t.line.lost += uint64(gap.To - gap.From)
		t.settled = gap.To
	}
}

// Lost returns how many frames an input has left out, where inputs are switched.
func (b *Buffer) Lost(input int) uint64 {
	l := b.lineOf(input)
	if l == nil || b.Mode != Switch {
		return 0
	}
	b.countLosses(l.current)
	return l.lost
}

// cameLate reports whether a frame reached this host after its time. Without a timestamp, that
// is as far behind the same frame of another input as the silence that is allowed.
func (b *Buffer) cameLate(t *track, f *frame) bool {
	if due, stamped := b.Schedule.Due(f.air); stamped {
		return due < f.Whole
	}
	for _, l := range b.lines {
		if other := l.current; other != t && other.line != t.line && other.aligned && t.aligned {
			d := b.between(t, &f.place, other, &other.head)
			if d.basis == byNumber && d.places > 0 && f.Whole-other.heard+tick(d.places)*f.period > b.silence(f.period) {
				return true
			}
		}
	}
	return f.late && f.margin+f.Ready < f.Whole
}

// judgeFitness takes a track's frames in their order, as the cursor passes them.
func (b *Buffer) judgeFitness(t *track, f *frame) {
	packet := air.Packet{Packet: af.Packet{Header: f.Header, Payload: delivery.PayloadOf(&f.Packet)}, Arrival: f.Time}
	if t.judge == nil {
		t.judge = &air.Judge{}
	} else {
		packet.LostBefore = int(f.pos - t.next)
	}
	t.judge.Expect = b.Expect
	t.judge.Take(packet)
	if b.On.Unfit && t.unfit() || b.On.Audio && t.deadAudio() {
		t.troubled = b.now
	}
}

func (t *track) deadAudio() bool { return t.judge != nil && t.judge.DeadAudio() }

func (t *track) unfit() bool {
	if t.judge == nil {
		return false
	}
	_, lasting := t.judge.Lasting()
	return lasting
}
