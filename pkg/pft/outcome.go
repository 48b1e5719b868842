package pft

import (
	"bytes"
	"slices"

	"github.com/dcp/dcp/internal/arith/rs"
)

// An Outcome tells whether a packet needed its FEC. A packet is decoded as soon
// as enough fragments are in, so on a clean link too FEC often stands in for
// fragments that are merely still on their way. The [Reassembler] therefore
// settles the Outcome later: when they have come, or Wait after the packet.
//
// A nil Outcome is settled and not repaired.
type Outcome struct {
	settled, repaired bool
	erased            int
}

// Settled reports whether Repaired has its final value.
func (o *Outcome) Settled() bool { return o == nil || o.settled }

// Repaired reports that a fragment never came or a data byte was wrong.
func (o *Outcome) Repaired() bool { return o != nil && o.repaired }

// Erased returns how many bytes of its worst codeword never came, of the 48 that
// FEC can stand in for. A packet that no input could give alone has used them all.
func (o *Outcome) Erased() int {
	if o == nil {
		return 0
	}
	return o.erased
}

// A repair is a packet that has gone out, and whose Outcome is open.
type repair struct {
	outcome *Outcome
	packet  []byte
	sets    []*fragmentSet
}

// watchOutcome takes over the sets that a finished packet came from.
func (r *Reassembler) watchOutcome(e *entry, p *Packet, sets []*fragmentSet, usedFEC bool) {
	again := e.repair != nil && bytes.Equal(e.repair.packet, p.Bytes)
	switch {
	case !again:
		r.settle(e, neededRepair) // the earlier packet's fragments can no longer come
	case !usedFEC:
		r.settle(e, arrivedIntact)
	}
	if !usedFEC {
		r.recycler.putSets(sets)
		return
	}
	if !again {
		e.repair = r.recycler.newRepair(p.Bytes)
		r.startWait(e, awaitingOutcome)
	}
	p.Outcome = e.repair.outcome
	for _, s := range sets {
		if s.hasFEC() && findSet(e.repair.sets, s.shape) == nil && len(e.repair.sets) < maxShapes {
			e.repair.sets = append(e.repair.sets, s)
		} else {
			r.recycler.putSet(s)
		}
	}
	clear(sets)
	r.settleIfKnown(e)
}

// absorb reports whether f is an outstanding fragment of the packet that e gave.
func (r *Reassembler) absorb(e *entry, f *Fragment) bool {
	if e.repair == nil {
		return false
	}
	s := findSet(e.repair.sets, shapeOf(f))
	if s == nil {
		return false
	}
	if _, same := s.compare(f); same || !s.agrees(f.Index, f.Payload, e.repair.packet) {
		return false
	}
	r.path(e.input).jitter.note(s, f.Index, r.now.time)
	s.touched.time = r.now.time
	wasComplete := s.complete()
	s.add(&r.now, f, &r.recycler)
	if !wasComplete {
		r.settleIfKnown(e)
	}
	return true
}

func (r *Reassembler) settleIfKnown(e *entry) {
	intact := func(s *fragmentSet) bool { return r.solver.intact(s, e.repair.packet) }
	if slices.ContainsFunc(e.repair.sets, intact) {
		r.settle(e, arrivedIntact)
	}
}

// A verdict is how an Outcome is settled.
type verdict uint8

const (
	arrivedIntact verdict = iota
	neededRepair
)

// settle closes the entry's open Outcome, if it has one.
func (r *Reassembler) settle(e *entry, v verdict) {
	if e.repair == nil {
		return
	}
	*e.repair.outcome = Outcome{settled: true, repaired: v == neededRepair}
	if v == neededRepair {
		e.repair.outcome.erased = worstErasures(fullest(e.repair.sets), len(e.repair.packet))
		r.path(e.input).countMissing(e.repair.sets)
	}
	r.recycler.putRepair(e.repair)
	e.repair = nil
	r.endWait(e, awaitingOutcome)
	r.pool.recount(e)
}

// fullest returns the set with the most fragments, or nil if there is none.
func fullest(sets []*fragmentSet) *fragmentSet {
	if len(sets) == 0 {
		return nil
	}
	return slices.MaxFunc(sets, func(a, b *fragmentSet) int { return a.held - b.held })
}

// worstErasures counts the missing bytes of a packet's worst codeword.
func worstErasures(s *fragmentSet, packetSize int) (worst int) {
	if s == nil {
		return 0
	}
	// Every fragment has the same number of a codeword's bytes, and a run of
	// fragments has one more. The runs repeat after count codewords at most.
	wordSize := s.k + rs.ParitySize
	for word := range min(ceilDiv(packetSize, s.k), s.count) {
		erased := (s.count - s.held) * (wordSize / s.count)
		for i := range wordSize % s.count {
			if !s.newest((word*wordSize + i) % s.count).held {
				erased++
			}
		}
		worst = max(worst, erased)
	}
	return min(worst, rs.ParitySize)
}
