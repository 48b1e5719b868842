package pft

import (
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// minPatience is how long even the most orderly path is given for a further
	// fragment: a busy host may hand over one burst in two parts.
	minPatience = 10 * time.Millisecond
	// habitSpan is half the time for which a path's worst delays are remembered.
	habitSpan = 30 * time.Second
)

// delays are the longest silences after which a packet had a further fragment.
type delays struct {
	// step is for a fragment that came in order, per index that it moved on.
	step time.Duration
	// disorder is for a fragment that a later one had overtaken.
	disorder time.Duration
}

// A habit is how a path has lately brought the fragments of a packet.
type habit struct {
	current, previous delays
	since             time.Time // of current
}

// note is called before s takes a fragment with that index.
func (h *habit) note(s *share, index int, now time.Time) {
	if s.held == 0 || s.newest(index).held {
		return
	}
	if now.Sub(h.since) >= habitSpan {
		*h = habit{previous: h.current, since: now}
	}
	silence := now.Sub(s.touched.time)
	if index < s.reach {
		h.current.disorder = max(h.current.disorder, silence)
	} else {
		h.current.step = max(h.current.step, silence/time.Duration(index+1-s.reach))
	}
}

// patience is how long after its last fragment s may get another.
func (h *habit) patience(s *share) time.Duration {
	step := max(h.current.step, h.previous.step)
	disorder := max(h.current.disorder, h.previous.disorder)
	return minPatience + step*time.Duration(s.count-s.reach) + 2*disorder
}

// NoteChecksums says that the link of an input drops what it damages, as UDP and
// TCP do and a serial line does not. An unproven repair with a good CRC then waits
// only while a further fragment is to be expected, going by the reordering and
// spread that the input has shown.
func (r *Reassembler) NoteChecksums(input int) { r.path(input).checksummed = true }

// trustworthy reports whether nothing hints at a wrong byte in the views.
func (r *Reassembler) trustworthy(views ...view) bool {
	for _, v := range views {
		if !r.path(v.input).checksummed || v.current < v.held || v.replaced != nil {
			return false
		}
	}
	return true
}

// lastHope returns when the unproven repair of e can expect no more fragments. If
// that cannot be told, the repair waits for all of Wait.
func (r *Reassembler) lastHope(e *entry) (_ time.Time, known bool) {
	u := e.unproven
	if !u.trusted || u.share.generation != u.generation {
		return time.Time{}, false
	}
	return u.share.touched.time.Add(r.path(e.input).habit.patience(u.share)), true
}

// firstHopeless returns the entry whose last hope is the earliest, or nil. It looks
// at the newest only, so that a flood of repairs costs no more than a stream.
func (r *Reassembler) firstHopeless() (first *entry, at time.Time) {
	element := r.undecided.last
	for i := 0; element != nil && i < seqnum.Reorder; i++ {
		if t, known := r.lastHope(element.entry); known && (first == nil || t.Before(at)) {
			first, at = element.entry, t
		}
		element = element.previous
	}
	return first, at
}

// concludeHopeless lets out the repairs for which no more can come.
func (r *Reassembler) concludeHopeless() {
	for {
		e, at := r.firstHopeless()
		if e == nil || at.After(r.now.time) {
			return
		}
		r.conclude(e, nil)
	}
}
