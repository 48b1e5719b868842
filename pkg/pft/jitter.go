package pft

import (
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// minFragmentWait is how long even the most orderly path is given for a further
	// fragment: a busy host may hand over one burst in two parts.
	minFragmentWait = 10 * time.Millisecond
	// jitterWindow is half the time for which a path's worst delays are remembered.
	// A path that reorders now and then keeps its allowance in between, and one stall
	// does not delay repairs for ever.
	jitterWindow = 30 * time.Second
)

// delays are the longest silences after which a packet had a further fragment.
type delays struct {
	// step is for a fragment that came in order, per index that it moved on.
	step time.Duration
	// disorder is for a fragment that a later one had overtaken.
	disorder time.Duration
}

// A jitter is the delays that a path has lately shown within a packet.
type jitter struct {
	current, previous delays
	since             time.Time // of current
}

// note is called before s takes a fragment with that index.
func (h *jitter) note(s *fragmentSet, index int, now time.Time) {
	if s.held == 0 || s.newest(index).held {
		return
	}
	if now.Sub(h.since) >= jitterWindow {
		*h = jitter{previous: h.current, since: now}
	}
	silence := now.Sub(s.touched.time)
	if index < s.reach {
		h.current.disorder = max(h.current.disorder, silence)
	} else {
		h.current.step = max(h.current.step, silence/time.Duration(index+1-s.reach))
	}
}

// fragmentWait is how long after its last fragment s may get another.
func (h *jitter) fragmentWait(s *fragmentSet) time.Duration {
	step := max(h.current.step, h.previous.step)
	disorder := max(h.current.disorder, h.previous.disorder)
	return minFragmentWait + step*time.Duration(s.count-s.reach) + 2*disorder
}

// trustworthy reports whether nothing hints at a wrong byte in the views.
func (r *Reassembler) trustworthy(views ...view) bool {
	for _, v := range views {
		if !r.path(v.input).checksummed || v.current < v.held || v.replaced != nil {
			return false
		}
	}
	return true
}

// proofDeadline returns when the unproven repair of e can expect no more fragments. If
// that cannot be told, the repair waits for all of Wait.
func (r *Reassembler) proofDeadline(e *entry) (_ time.Time, known bool) {
	u := e.unproven
	if !u.trusted || u.set.generation != u.generation {
		return time.Time{}, false
	}
	return u.set.touched.time.Add(r.path(e.input).jitter.fragmentWait(u.set)), true
}

// nextProofDeadline returns the entry with the earliest proofDeadline, or nil. It looks
// at the newest only, so that a flood of repairs costs no more than a stream.
func (r *Reassembler) nextProofDeadline() (first *entry, at time.Time) {
	element := r.undecided.last
	for i := 0; element != nil && i < seqnum.Reorder; i++ {
		if t, known := r.proofDeadline(element.entry); known && (first == nil || t.Before(at)) {
			first, at = element.entry, t
		}
		element = element.previous
	}
	return first, at
}

// concludeOverdue lets out the repairs for which no more can come.
func (r *Reassembler) concludeOverdue() {
	for {
		e, at := r.nextProofDeadline()
		if e == nil || at.After(r.now.time) {
			return
		}
		r.conclude(e, nil)
	}
}
