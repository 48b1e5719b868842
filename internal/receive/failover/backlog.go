package failover

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// A backlog keeps a frame for backlogSpan more than Config.After once it has come
	// and is due, within the other two limits.
	backlogSpan   = 10 * time.Second
	backlogFrames = 4096
	backlogBytes  = 16 << 20
	// newRunAfter is how many frames in a row show that a break in the counter or the
	// timestamps was no stray.
	newRunAfter = 3
)

// A frame is a packet from one multiplexer.
type frame struct {
	delivery.Delivery // Bytes is nil once it has been passed on
	// Frame has the timestamp that the run calls for, if the packet's own is wrong.
	Frame mdi.Frame
	from  *source
	// phase is its place in a super frame, or DAB's frame phase, of cycle frames.
	phase, cycle int
	// at is when it was ready, or the one before it if that was later. due is when
	// timed release wants it, if its timestamp tells.
	at, due time.Time
	digest  uint64
	size    int
	// late means that it missed its time, or lagged, where another source's did not.
	late bool
	// stray means that it does not carry on from the source's other frames.
	stray bool
}

func (f *frame) stamped() bool { return !f.Frame.Time.IsZero() }

// countsOn reports whether a frame's number follows another's, with at most so many
// packets in between besides those that the time, or a short gap, explains.
func (f *frame) countsOn(before *frame, between int) bool {
	modulus := int64(f.Frame.CounterModulus)
	if modulus == 0 && before.Frame.CounterModulus == 0 {
		return int(f.Header.Seq-before.Header.Seq) <= f.LostBefore+between+1
	}
	ahead, alike := timeline.FramesAhead(f.Frame, before.Frame)
	if !alike {
		return false
	}
	explained := min(int64(f.LostBefore), f.maxSkew())
	if elapsed := int64(f.at.Sub(before.at) / f.Frame.Period); f.LostBefore > 0 || !f.stamped() {
		explained += elapsed + 1
	}
	return ahead != 0 && (ahead+modulus)%modulus <= explained+int64(between)+1
}

// stampsOn reports whether a frame's timestamp has moved on from another's by no
// more than the time has, give or take some jitter.
func (f *frame) stampsOn(before *frame) bool {
	step := f.Frame.Time.Sub(before.Frame.Time)
	return f.stamped() && before.stamped() && step > 0 && step <= f.at.Sub(before.at)+timeline.MinSilence
}

// A backlog is the recent frames of a multiplexer. It has those that the active
// one failed to bring before that was noticed.
type backlog struct {
	frames []*frame
	bytes  int
	// head is the newest frame that is no stray, or nil.
	head *frame
	// strays counts the frames since head, and inARow the last of them that follow
	// each other. misstamped counts the frames up to head whose stamps were put right.
	strays, inARow, misstamped int
}

// push reports whether the frame has confirmed a new run.
func (b *backlog) push(f *frame, after time.Duration) (restarted bool) {
	if n := len(b.frames); n > 0 && f.at.Before(b.frames[n-1].at) {
		f.at = b.frames[n-1].at
	}
	restarted = b.classify(f)
	f.size = len(f.Bytes)
	b.frames, b.bytes = append(b.frames, f), b.bytes+f.size
	horizon := f.at.Add(-backlogSpan - after)
	for len(b.frames) > 1 {
		oldest := b.frames[0]
		if len(b.frames) <= backlogFrames && b.bytes <= backlogBytes && (oldest.at.After(horizon) || oldest.due.After(horizon)) {
			break
		}
		b.bytes -= oldest.size
		b.frames[0], b.frames = nil, b.frames[1:]
	}
	return restarted
}

// classify keeps strays and single wrong stamps from telling where a source stands.
func (b *backlog) classify(f *frame) (restarted bool) {
	switch {
	case b.head == nil:
	case f.countsOn(b.head, b.strays):
		b.mendStamp(f)
	case f.stampsOn(b.head):
	default:
		if b.strays == 0 || !f.countsOn(b.frames[len(b.frames)-1], 0) {
			b.inARow = 0
		}
		b.strays++
		b.inARow++
		if b.inARow < newRunAfter {
			f.stray = true
			return false
		}
		for _, earlier := range b.frames[max(len(b.frames)-newRunAfter+1, 0):] {
			earlier.stray = false
		}
		restarted = true
	}
	b.head, b.strays = f, 0
	return restarted
}

func (b *backlog) mendStamp(f *frame) {
	ahead, counted := timeline.FramesAhead(f.Frame, b.head.Frame)
	expected := b.head.Frame.Time.Add(time.Duration(ahead) * f.Frame.Period)
	wrong := counted && b.head.stamped() && !f.stampsOn(b.head) && f.Frame.Time.Sub(expected).Abs() >= f.Frame.Period
	if !wrong || b.misstamped == newRunAfter-1 {
		b.misstamped = 0
		return
	}
	b.misstamped++
	f.Frame.Time = expected
}

// period returns the time from one frame to the next, or 0 if it is not known.
func (b *backlog) period() time.Duration {
	switch n := len(b.frames); {
	case n > 0 && b.head.Frame.Period != 0:
		return b.head.Frame.Period
	case n > 1:
		return b.frames[n-1].at.Sub(b.frames[0].at) / time.Duration(n-1)
	default:
		return 0
	}
}

// find returns the frame with the same counter and no other timestamp or, without
// a counter, the same bytes.
func (b *backlog) find(f *frame) *frame {
	for _, other := range slices.Backward(b.frames) {
		if other.stray {
			continue
		}
		ahead, counted := timeline.FramesAhead(other.Frame, f.Frame)
		if !counted {
			ahead = int64(seqnum.Ahead(other.Header.Seq, f.Header.Seq))
		}
		sameTime := !other.stamped() || !f.stamped() || other.Frame.Time.Sub(f.Frame.Time).Abs() < f.Frame.Period
		if ahead == 0 && (other.digest == f.digest || counted && sameTime) {
			return other
		}
		if ahead <= 0 {
			break
		}
	}
	return nil
}
