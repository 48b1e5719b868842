package engine

import (
	"slices"
	"sort"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// A backlog reaches back for backlogSpan more than Switch.After, within the
	// other two limits.
	backlogSpan   = 10 * time.Second
	backlogFrames = 4096
	backlogBytes  = 16 << 20
	// Multiplexers are aligned if their counters are at most alignedSkew apart, or
	// alignedFrames if that is more, and any timestamps agree within alignedStamps.
	// Those that do vouch for a whole backlogSpan.
	alignedSkew   = 2 * time.Second
	alignedFrames = 8
	alignedStamps = time.Second
)

// A frame is a packet from one multiplexer.
type frame struct {
	Delivery // Bytes is nil once it has been passed on
	Frame    mdi.Frame
	at       time.Time
	digest   uint64
	size     int
}

func (f frame) maxSkew() int64 {
	if f.Frame.CounterModulus == 0 {
		return backlogFrames
	}
	if !f.Frame.Time.IsZero() {
		return int64(backlogSpan / f.Frame.Period)
	}
	return max(alignedFrames, int64(alignedSkew/f.Frame.Period))
}

// A backlog is the recent frames of a multiplexer. It has those that the active
// one failed to bring before its silence was noticed.
type backlog struct {
	frames []frame
	bytes  int
}

func (b *backlog) push(f frame, after time.Duration) {
	f.size = len(f.Bytes)
	b.frames, b.bytes = append(b.frames, f), b.bytes+f.size
	for len(b.frames) > 1 && (len(b.frames) > backlogFrames || b.bytes > backlogBytes || f.at.Sub(b.frames[0].at) > backlogSpan+after) {
		b.bytes -= b.frames[0].size
		b.frames[0], b.frames = frame{}, b.frames[1:]
	}
}

func (b *backlog) newest() *frame { return &b.frames[len(b.frames)-1] }

// period returns the time from one frame to the next, or 0 if it is not known.
func (b *backlog) period() time.Duration {
	switch n := len(b.frames); {
	case n > 0 && b.newest().Frame.Period != 0:
		return b.newest().Frame.Period
	case n > 1:
		return b.newest().at.Sub(b.frames[0].at) / time.Duration(n-1)
	default:
		return 0
	}
}

func (b *backlog) since(t time.Time) []frame {
	return b.frames[sort.Search(len(b.frames), func(i int) bool { return b.frames[i].at.After(t) }):]
}

// find returns the frame with the same counter and timestamp or, without a
// counter, the same bytes.
func (b *backlog) find(f frame) *frame {
	for i := len(b.frames) - 1; i >= 0; i-- {
		other := &b.frames[i]
		ahead, counted := framesAhead(other.Frame, f.Frame)
		if !counted {
			ahead = int64(seqnum.Ahead(other.Header.Seq, f.Header.Seq))
		}
		if ahead == 0 && (other.digest == f.digest || counted && stampsAgree(other.Frame, f.Frame, 0)) {
			return other
		}
		if ahead <= 0 {
			break
		}
	}
	return nil
}

func stampsAgree(a, b mdi.Frame, ahead int64) bool {
	return a.Time.IsZero() || b.Time.IsZero() || (a.Time.Sub(b.Time)-time.Duration(ahead)*a.Period).Abs() <= alignedStamps
}

// resume returns the frames of a source that carry on from the last one passed.
// If the source is aligned with that one, ahead tells how far past it a frame lies.
func (f *failover) resume(s *source) (news []frame, ahead func(frame) int64) {
	if len(s.frames) == 0 {
		return nil, nil
	}
	last, newest := f.last, *s.newest()
	if distance, counted := framesAhead(newest.Frame, last.Frame); counted && stampsAgree(newest.Frame, last.Frame, distance) {
		ahead = func(next frame) int64 { n, _ := framesAhead(next.Frame, last.Frame); return n }
	} else if !counted && (s.find(last) != nil || f.active.find(newest) != nil) {
		// Two paths from one sender are aligned by SEQ.
		ahead = func(next frame) int64 { return int64(seqnum.Ahead(next.Header.Seq, last.Header.Seq)) }
	}
	if ahead != nil {
		first := len(s.frames)
		for first > 0 && ahead(s.frames[first-1]) > 0 && (first == len(s.frames) || ahead(s.frames[first-1]) < ahead(s.frames[first])) {
			first--
		}
		distance := ahead(s.frames[min(first, len(s.frames)-1)])
		if max(distance, -distance) <= newest.maxSkew() {
			return unsent(s.frames[first:]), ahead
		}
		if distance > 0 && first > 0 && -ahead(s.frames[first-1]) <= newest.maxSkew() {
			return unsent(s.frames[first:]), ahead // it was aligned before an outage of its own
		}
	}
	return unsent(s.since(last.at)), nil
}

func unsent(frames []frame) []frame {
	if first := slices.IndexFunc(frames, func(f frame) bool { return f.Bytes != nil }); first >= 0 {
		return frames[first:]
	}
	return nil
}
