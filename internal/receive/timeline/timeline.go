// Package timeline tells, from SEQ, frame counter and timestamp, whether packets are of
// one run of a multiplexer, and remembers which have been seen.
package timeline

import (
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// SmallJump is how far ahead a packet may be without its time being questioned. A
	// burst of loss and a little jitter give as much.
	SmallJump = 4
	// MinSilence is the least [SilenceLimit].
	MinSilence = 250 * time.Millisecond
)

// A Position is a packet's place in its sender's run. Within one run, SEQ, frame
// counter and timestamp move in step, so two positions tell whether they share a run.
type Position struct {
	Seq   uint16
	Frame mdi.Frame
	At    time.Time // when the packet was ready
}

// A Relation is how a position lies to an earlier known one.
type Relation struct {
	Ahead int // by SEQ
	// CounterFits and StampFits mean that these have moved as far as SEQ, or are absent.
	CounterFits, StampFits bool
	// CounterBetween means that counter and timestamp have moved the same way as SEQ,
	// the counter no further.
	CounterBetween bool
	Stamped        bool // both have a timestamp
	// Stale means that the timestamp is earlier than SEQ, or any later packet, allows.
	Stale bool
}

// Fits reports whether nothing speaks against the two being of one run.
func (r Relation) Fits() bool { return r.CounterFits && r.StampFits }

// Proven reports whether timestamps show the two to be of one run. Counters alone
// do not, since every run of a multiplexer may start both from zero.
func (r Relation) Proven() bool { return r.Stamped && r.Fits() }

// CountsOn reports whether SEQ and counter have moved a little ahead, whatever the timestamp does.
func (r Relation) CountsOn() bool { return r.CounterFits && r.Ahead > 0 && r.Ahead <= SmallJump }

// RelativeTo compares a position with a known one.
func (p Position) RelativeTo(known Position) Relation {
	r := Relation{Ahead: seqnum.Ahead(p.Seq, known.Seq), CounterFits: true, StampFits: true, CounterBetween: true}
	if frames, counted := FramesAhead(p.Frame, known.Frame); counted {
		r.CounterFits = (frames-int64(r.Ahead))%int64(p.Frame.CounterModulus) == 0
		r.CounterBetween = int64(min(r.Ahead, 0)) <= frames && frames <= int64(max(r.Ahead, 0))
	}
	r.Stamped = !p.Frame.Time.IsZero() && !known.Frame.Time.IsZero()
	if r.Stamped {
		step := p.Frame.Time.Sub(known.Frame.Time)
		miss := step - time.Duration(r.Ahead)*p.Frame.Period
		r.StampFits = miss.Abs() <= p.Frame.Period/2
		r.CounterBetween = r.CounterBetween && (step > 0) == (r.Ahead > 0)
		r.Stale = step < 0 && (miss < 0 || !r.CounterFits)
	}
	return r
}

// ReachedFrom reports whether a sender can have counted on from a known position to
// this one in the time between them, give or take slack.
func (p Position) ReachedFrom(known Position, period, slack time.Duration) bool {
	ahead := seqnum.Ahead(p.Seq, known.Seq)
	elapsed := p.At.Sub(known.At)
	return ahead > 0 && (ahead <= SmallJump || time.Duration(ahead)*period <= elapsed+elapsed/10+slack)
}

// Precedes reports whether a position lies a little before another in the same run.
func (p Position) Precedes(later Position) bool {
	r := p.RelativeTo(later)
	return !p.At.IsZero() && !later.At.IsZero() && r.Fits() && r.Ahead < 0 && r.Ahead >= -seqnum.MaxGap
}

// IsNextFrame reports whether counter and timestamp carry on, whatever SEQ does.
func (p Position) IsNextFrame(known Position) bool {
	frames, counted := FramesAhead(p.Frame, known.Frame)
	p.Seq = known.Seq + uint16(frames)
	return counted && frames > 0 && frames <= SmallJump && p.RelativeTo(known).StampFits
}

// A Timeline is the run that the feed is on.
type Timeline struct {
	// Run tells the lane that packets are of different runs, where their numbers do not.
	Run   int
	Front Position // its furthest packet
	// had has a bit for each SEQ up to the front that the run has brought.
	had [1 << 16 / 64]uint64
}

// Has reports whether the run has brought that SEQ.
func (t *Timeline) Has(seq uint16) bool {
	return seqnum.Ahead(seq, t.Front.Seq) <= 0 && t.had[seq/64]>>(seq%64)&1 != 0
}

// Add notes a packet of the run.
func (t *Timeline) Add(p Position) {
	if seqnum.Ahead(p.Seq, t.Front.Seq) > 0 {
		for skipped := t.Front.Seq + 1; skipped != p.Seq; skipped++ {
			t.had[skipped/64] &^= 1 << (skipped % 64)
		}
		t.Front = p
	}
	t.had[p.Seq/64] |= 1 << (p.Seq % 64)
}

// RefuseUpTo closes the run to a packet before its first, and to those before that.
func (t *Timeline) RefuseUpTo(seq uint16) {
	for back := range uint16(seqnum.MaxGap) {
		refused := seq - back
		t.had[refused/64] |= 1 << (refused % 64)
	}
}

// ContinuedBy reports whether a packet has a place in the run.
func (t *Timeline) ContinuedBy(p Position) bool {
	r := p.RelativeTo(t.Front)
	return r.Fits() && !t.Has(p.Seq) && (r.Ahead >= -seqnum.Reorder || r.Proven())
}

// FramesAhead returns how far one frame's counter lies past another's by the
// shorter way round, if they count alike.
func FramesAhead(a, b mdi.Frame) (ahead int64, alike bool) {
	modulus := a.CounterModulus
	if modulus == 0 || modulus != b.CounterModulus {
		return 0, false
	}
	return int64((a.Counter%modulus+modulus-b.Counter%modulus+modulus/2)%modulus) - int64(modulus/2), true
}

// SilenceLimit is the default for how long a sender may be silent before another is taken:
// longer than the jitter of an ordinary link, and than the gap of one lost frame.
func SilenceLimit(period time.Duration) time.Duration { return max(MinSilence, period*5/2) }

// Earliest returns the earlier of two times.
func Earliest(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// Latest returns the later of two times.
func Latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
