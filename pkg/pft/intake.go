package pft

import (
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
)

// copyWait is how long the next fragment of a copy is waited for, rather
// than repairing. It is well within the 5 ms that a recoverable packet may take.
const copyWait = time.Millisecond

// admit refuses fragments that can only belong to a packet past the limits.
func (r *Reassembler) admit(f *Fragment) error {
	if f.validate() != nil || len(f.Payload) > MaxPayload {
		return ErrHeader
	}
	limit, least := int64(r.config.MaxPacket), int64(f.Count-1)*int64(len(f.Payload))
	if f.FEC && least >= limit {
		limit = int64(ceilDiv(r.config.MaxPacket, int(f.K))) * (int64(f.K) + rs.ParitySize)
	}
	if f.Count > MaxFragments || least >= limit {
		return ErrTooLarge
	}
	return nil
}

// extendLatest is a short cut for the usual fragment: a new one of the packet that
// came last, which does not complete it and needs no more memory.
func (r *Reassembler) extendLatest(input int, f *Fragment) bool {
	s, e := r.latest, r.latestEntry
	if s == nil || e.pseq != f.Pseq || e.input != input || e.address != f.Address || e.repair != nil ||
		s.touched.fragments != r.now.fragments-1 || s.touched.packets != r.now.packets || r.moved() ||
		!s.matches(shapeOf(f)) || !s.extend(f) {
		return false
	}
	s.touched.fragments = r.now.fragments
	e.touched.fragments = r.now.fragments
	s.touched.time = r.now.time
	e.touched.time = r.now.time
	return true
}

func (r *Reassembler) continuesLatest(k key, f *Fragment) bool {
	if r.latestEntry.key != k || !r.latest.matches(shapeOf(f)) {
		return false
	}
	held, same := r.latest.compare(f)
	return !held || same
}

// store adds a fragment to the open set s, or to a new one if s is nil.
func (r *Reassembler) store(e *entry, s *fragmentSet, f *Fragment) {
	var conflict bool
	if s == nil {
		s = r.recycler.newSet(shapeOf(f), e.input, r.now)
		conflict = r.pool.openSet(e, s)
	} else {
		held, same := s.compare(f)
		conflict = held && !same
		r.separateRuns(e, s)
		if conflict && s.paused && s.newest(f.Index).offset < s.currentStart {
			s.forgetEarlier()
		}
	}
	if conflict && !e.hasDelivered() {
		r.stats.Conflicts++
	}
	r.path(e.input).jitter.note(s, f.Index, r.now.time)
	s.touched = r.now
	heldBefore := s.held
	if !s.add(&r.now, f, &r.recycler) {
		return
	}
	r.latest = s
	r.latestEntry = e
	if s.current == s.count || s.complete() && heldBefore < s.count {
		r.latest = nil
		r.conclude(e, s)
	}
}

// separateRuns is called before s takes a fragment. If the stream has moved on or
// restarted since its last, this may be the Pseq used anew.
func (r *Reassembler) separateRuns(e *entry, s *fragmentSet) {
	if r.now.packets == s.touched.packets {
		return
	}
	waited, restarted := r.waited(&s.touched), r.pool.restartedSince(e, s)
	if waited || restarted {
		s.startGeneration(r.now)
		s.paused = waited
	}
	if (restarted || e.hasDelivered()) && r.longAgo(s) {
		s.forgetEarlier()
	}
}

// maxSkew is how much more than Wait can lie between two fragments of one packet
// that is still of use. It is for a path that lags behind another, or stalls:
// its fragments must still pool, and those from before a restart must not.
const maxSkew = 2 * time.Second

func (r *Reassembler) longAgo(s *fragmentSet) bool {
	return r.waited(&s.touched) && (r.config.Offline || r.now.time.Sub(s.touched.time) > r.config.Wait+maxSkew)
}

// awaitsRestOfCopy reports whether the latest set is coming in without a gap,
// and another input has given its packet already. Nobody is then waiting for it,
// and it will most likely need no repair.
func (r *Reassembler) awaitsRestOfCopy() bool {
	s, e := r.latest, r.latestEntry
	if s == nil || len(r.paths) == 1 || s.held != s.reach || r.now.time.Sub(s.touched.time) >= copyWait {
		return false
	}
	for _, other := range r.paths {
		if first := r.counterpart(e.key, other); first != nil && first != e && first.hasDelivered() {
			return true
		}
	}
	return false
}
