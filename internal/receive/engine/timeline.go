package engine

import (
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

// A position is a packet's place in its sender's run. Within one run, SEQ, frame
// counter and timestamp move in step, so two positions tell whether they share a run.
type position struct {
	seq   uint16
	frame mdi.Frame
	at    time.Time // when the packet was ready
}

func (w *waiter) position() position { return position{w.Header.Seq, w.frame, w.Ready} }

// A relation is how a position lies to an earlier known one.
type relation struct {
	ahead int // by SEQ
	// counterFits and stampFits mean that these have moved as far as SEQ, or are absent.
	counterFits, stampFits bool
	// counterBetween means that counter and timestamp have moved the same way as SEQ,
	// the counter no further.
	counterBetween bool
	stamped        bool // both have a timestamp
	// stale means that the timestamp is earlier than SEQ, or any later packet, allows.
	stale bool
}

func (r relation) fits() bool { return r.counterFits && r.stampFits }

// proven reports whether timestamps show the two to be of one run. Counters alone
// do not, since every run of a multiplexer may start both from zero.
func (r relation) proven() bool { return r.stamped && r.fits() }

func (p position) relativeTo(known position) relation {
	r := relation{ahead: seqnum.Ahead(p.seq, known.seq), counterFits: true, stampFits: true, counterBetween: true}
	if frames, counted := framesAhead(p.frame, known.frame); counted {
		r.counterFits = (frames-int64(r.ahead))%int64(p.frame.CounterModulus) == 0
		r.counterBetween = int64(min(r.ahead, 0)) <= frames && frames <= int64(max(r.ahead, 0))
	}
	r.stamped = !p.frame.Time.IsZero() && !known.frame.Time.IsZero()
	if r.stamped {
		step := p.frame.Time.Sub(known.frame.Time)
		miss := step - time.Duration(r.ahead)*p.frame.Period
		r.stampFits = miss.Abs() <= p.frame.Period/2
		r.counterBetween = r.counterBetween && (step > 0) == (r.ahead > 0)
		r.stale = step < 0 && (miss < 0 || !r.counterFits)
	}
	return r
}

// reachedFrom reports whether a sender can have counted on from a known position to
// this one in the time between them, give or take slack.
func (p position) reachedFrom(known position, period, slack time.Duration) bool {
	ahead := seqnum.Ahead(p.seq, known.seq)
	elapsed := p.at.Sub(known.at)
	return ahead > 0 && (ahead <= smallJump || time.Duration(ahead)*period <= elapsed+elapsed/10+slack)
}

// precedes reports whether a position lies a little before another in the same run.
func (p position) precedes(later position) bool {
	r := p.relativeTo(later)
	return !p.at.IsZero() && !later.at.IsZero() && r.fits() && r.ahead < 0 && r.ahead >= -seqnum.MaxGap
}

// isNextFrame reports whether counter and timestamp carry on, whatever SEQ does.
func (p position) isNextFrame(known position) bool {
	frames, counted := framesAhead(p.frame, known.frame)
	p.seq = known.seq + uint16(frames)
	return counted && frames > 0 && frames <= smallJump && p.relativeTo(known).stampFits
}

// A timeline is the run that the feed is on.
type timeline struct {
	// run tells the lane that packets are of different runs, where their numbers do not.
	run   int
	front position // its furthest packet
	// had has a bit for each SEQ up to the front that the run has brought.
	had [1 << 16 / 64]uint64
}

func (t *timeline) has(seq uint16) bool {
	return seqnum.Ahead(seq, t.front.seq) <= 0 && t.had[seq/64]>>(seq%64)&1 != 0
}

// add notes a packet of the run.
func (t *timeline) add(p position) {
	if seqnum.Ahead(p.seq, t.front.seq) > 0 {
		for skipped := t.front.seq + 1; skipped != p.seq; skipped++ {
			t.had[skipped/64] &^= 1 << (skipped % 64)
		}
		t.front = p
	}
	t.had[p.seq/64] |= 1 << (p.seq % 64)
}

// refuseUpTo closes the run to a packet before its first, and to those before that.
func (t *timeline) refuseUpTo(seq uint16) {
	for back := range uint16(seqnum.MaxGap) {
		refused := seq - back
		t.had[refused/64] |= 1 << (refused % 64)
	}
}

// continuedBy reports whether a packet has a place in the run.
func (t *timeline) continuedBy(p position) bool {
	r := p.relativeTo(t.front)
	return r.fits() && !t.has(p.seq) && (r.ahead >= -seqnum.Reorder || r.proven())
}
