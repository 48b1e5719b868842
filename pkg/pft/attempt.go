package pft

import (
	"bytes"
	"slices"
	"time"
)

// Attempts on a packet may handle workFactor times its bytes, plus workFloor.
// Past that, one last attempt follows after Wait. Only a damaged packet of
// hundreds of fragments gets there, and it would otherwise cost time that grows
// with the square of its size.
const (
	workFactor = 64
	workFloor  = 4 << 20
)

// A slot is a packet's place in the output.
type slot struct {
	Packet      // Bytes is nil once the packet is withdrawn
	held   bool // unproven; offline, that holds up the slots behind it
	queued bool
}

// unproven is a repair that waits for proof, unless it is zero.
type unproven struct {
	slot       *slot
	set        *fragmentSet
	generation int
	// trusted means that it has a CRC, and came by links with checksums of their own.
	trusted bool
}

func (u unproven) exists() bool { return u.slot != nil }

func (r *Reassembler) enqueue(s *slot) {
	if !s.queued {
		s.queued = true
		r.ready = append(r.ready, s)
		r.now.packets++
	}
}

// attemptLatest tries the set that has had fragments since its last attempt.
func (r *Reassembler) attemptLatest() {
	e, s := r.latestEntry, r.latest
	if s == nil {
		return
	}
	r.latest = nil
	minSpare := 0
	if e.unproven.exists() && e.unproven.set == s && e.unproven.generation == s.generation {
		// These fragments have given an unproven repair already. Decoding them
		// again is worth its time only if enough parity is left to prove it.
		minSpare = provingSpare
		e.attemptOwed = true
	}
	if e.work > workFloor+workFactor*int64(e.cost) {
		e.attemptOwed = true
		r.awaitDecision(e)
		return
	}
	r.attempt(e, s, minSpare)
	r.pool.recount(e)
}

// conclude is for when no more fragments are to be awaited: those of the set
// s have all come or, with s nil, time is up.
func (r *Reassembler) conclude(e *entry, s *fragmentSet) {
	defer r.pool.recount(e)
	var sets []*fragmentSet
	switch {
	case s != nil:
		sets = []*fragmentSet{s}
	case e.attemptOwed || r.latest != nil && r.latestEntry == e:
		sets = slices.Clone(e.open)
		e.attemptOwed = false
	}
	for _, tried := range sets {
		found := r.attempt(e, tried, 0)
		if len(e.open) == 0 {
			return
		}
		// Later fragments contradict a repair that had no CRC behind it.
		if u := e.unproven; !found && u.exists() && u.set == tried && !u.slot.Header.CRC {
			u.slot.Bytes = nil
			u.slot.held = false
			e.unproven = unproven{}
		}
	}
	if u := e.unproven; u.exists() && (s == nil || s == u.set) {
		const usedFEC = true // only a repair can be unproven
		r.finish(e, u.slot, u.set, usedFEC)
	} else if s == nil && e.wait == awaitingDecision {
		r.endWait(e, awaitingDecision)
		r.settle(e, neededRepair)
	}
}

// attempt decodes what it can with the set s, and reports whether that gave a
// packet, proven or not.
func (r *Reassembler) attempt(e *entry, s *fragmentSet, minSpare int) bool {
	before := r.solver.work
	found, pooled, from := r.bestSolution(e, s, minSpare)
	e.work += r.solver.work - before
	if found.bytes == nil {
		return false
	}

	known := e.unproven.exists() && bytes.Equal(e.unproven.slot.Bytes, found.bytes)
	if known && !found.proven {
		e.unproven.slot.Pooled = e.unproven.slot.Pooled && pooled
		r.Recycle(found.bytes)
		return true
	}
	if u := e.unproven; u.exists() && !known && u.supersededBy(s) {
		u.slot.held = false
		e.unproven = unproven{}
		u.slot.Outcome = r.recycler.newOutcome(Outcome{settled: true, repaired: true})
		r.enqueue(u.slot)
		r.endWait(e, e.wait)
	}
	if !found.proven && !e.unproven.exists() && e.repair != nil && bytes.Equal(e.repair.packet, found.bytes) {
		r.Recycle(found.bytes)
		return true // a copy of what has gone out already
	}
	place := e.unproven.slot
	if place == nil {
		place = r.recycler.slots.Get()
	}
	r.Recycle(place.Bytes)
	place.Packet = Packet{
		Bytes: found.bytes, Header: found.header, Input: from.input, Time: from.time, Ready: r.now.time,
		Fragmented: true, Pseq: e.pseq, Address: e.address, Pooled: pooled,
	}
	if found.proven {
		r.finish(e, place, s, found.usedFEC)
		return true
	}
	place.held = true
	e.unproven = unproven{slot: place, set: s, generation: s.generation}
	if pooled {
		e.unproven.trusted = found.header.CRC && r.trustworthy(r.views...)
	} else {
		e.unproven.trusted = found.header.CRC && r.trustworthy(view{fragmentSet: s})
	}
	r.awaitDecision(e)
	if r.config.Offline {
		r.enqueue(place)
	}
	return true
}

// awaitDecision starts the wait for a last attempt. An entry has one timer, so
// the wait for an earlier packet's Outcome ends here.
func (r *Reassembler) awaitDecision(e *entry) {
	r.settle(e, neededRepair)
	r.startWait(e, awaitingDecision)
}

// supersededBy reports whether a packet from s is the next user of the Pseq
// rather than a better reading of the same fragments.
func (u unproven) supersededBy(s *fragmentSet) bool {
	return u.slot.Header.CRC && (s != u.set || s.generation != u.generation)
}

// bestSolution tries s alone, then each reading of its conflicts, then s pooled
// with other inputs. The bytes of the result are a copy.
func (r *Reassembler) bestSolution(e *entry, s *fragmentSet, minSpare int) (best solution, pooled bool, from beginning) {
	try := func(views []view) bool {
		found := r.solver.solve(views, minSpare, r.requiredCheck(e, views))
		if r.solver.tooLarge {
			e.markOversized()
		}
		if found.bytes != nil && !r.isOfEarlierUse(s, views, found.bytes) && (found.proven || best.bytes == nil) {
			r.Recycle(best.bytes)
			best, pooled, from = found, len(views) > 1, r.beginningOf(s, views)
			best.bytes = r.recycler.buffers.Clone(found.bytes)
		}
		return best.proven
	}
	alone := func(p pick) []view {
		r.views = append(r.views[:0], view{s, p})
		return r.views
	}
	if try(alone(pickCurrent)) ||
		s.generation > 0 && try(alone(pickNewest)) ||
		s.replaced != nil && try(alone(pickFirst)) {
		return best, false, from
	}
	if all := r.pooledViews(e, s); len(all) > 1 && !try(all) {
		slices.Reverse(all) // the wrong bytes may be those of s
		if !try(all) && pickCurrentOnly(all) {
			try(all)
		}
		// Of three inputs or more, a bad one can spoil either order.
		for left := 0; len(all) > 2 && left < len(all) && !best.proven; left++ {
			all[0], all[left] = all[left], all[0]
			try(all[1:])
		}
		// Strangers can be any number, and two good paths are mostly enough.
		for other := 0; len(all) > 3 && other < len(all) && !best.proven; other++ {
			if all[other].fragmentSet != s {
				try([]view{{s, pickNewest}, all[other]})
			}
		}
	}
	return best, pooled, from
}

// isOfEarlierUse reports whether a repair has overruled the present fragments of s in favour of
// older ones. A link with checksums damages none, so they are of the next packet with that Pseq.
func (r *Reassembler) isOfEarlierUse(s *fragmentSet, views []view, packet []byte) bool {
	isMixed := slices.ContainsFunc(views, func(v view) bool { return v.pick != pickCurrent && v.current < v.held })
	if !isMixed || !s.paused || !s.hasFEC() || !r.path(s.input).checksummed {
		return false
	}
	for index := range s.reach {
		if sp := s.newest(index); sp.held && sp.offset >= s.currentStart && !s.agrees(index, s.payload(sp), packet) {
			return true
		}
	}
	return false
}

// requiredCheck weighs the risk that the views hold fragments of different packets.
func (r *Reassembler) requiredCheck(e *entry, views []view) checkLevel {
	level := framingSuffices
	if len(views) > 1 {
		level = needsCRCOrProof
	}
	for _, v := range views {
		if v.pick != pickCurrent && v.generation > 0 || v.input != e.input && r.pool.restartedSince(e, v.fragmentSet) {
			return needsParityToAgree
		}
	}
	return level
}

// finish lets a packet out, and clears the entry for the next user of its Pseq.
func (r *Reassembler) finish(e *entry, place *slot, s *fragmentSet, usedFEC bool) {
	place.held = false
	r.enqueue(place)
	if place.Pooled {
		r.finishPooled(e, place, s, usedFEC)
		return
	}
	r.pool.noteProgress(e, s, &place.Packet)
	if r.latestEntry == e {
		r.latest = nil
	}
	sets := e.open
	e.markDelivered()
	r.endWait(e, awaitingDecision)
	r.watchOutcome(e, &place.Packet, sets, usedFEC)
}

// A beginning is when a packet began to come, and the input that it is credited to.
type beginning struct {
	time  time.Time
	input int
}

// beginningOf is for a packet that the views have made up. A lone fragment may be a stranger's, or
// a restart's that happens to fit. A set that had long been idle when s began may be the rest of an
// earlier packet.
func (r *Reassembler) beginningOf(s *fragmentSet, views []view) beginning {
	from := beginning{s.began.time, s.input}
	for _, v := range views {
		switch {
		case v.held <= 1 || !v.began.time.Before(from.time):
		case s.began.time.Sub(v.touched.time) <= max(r.config.Wait, time.Second):
			from.time = v.began.time
		case s.held < v.held:
			from.input = v.input
		}
	}
	return from
}
