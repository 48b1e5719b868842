package pft

import (
	"bytes"
	"slices"
)

// An Outcome tells whether a packet needed its FEC. A packet is decoded as soon
// as enough fragments are in, so on a clean link too FEC often stands in for
// fragments that are merely still on their way. The [Reassembler] therefore
// settles the Outcome later: when they have come, or Wait after the packet.
//
// A nil Outcome is settled and not repaired.
type Outcome struct{ settled, repaired bool }

// Settled reports whether Repaired has its final value.
func (o *Outcome) Settled() bool { return o == nil || o.settled }

// Repaired reports that a fragment never came or a data byte was wrong.
func (o *Outcome) Repaired() bool { return o != nil && o.repaired }

// A repair is a packet that has gone out, and whose Outcome is open.
type repair struct {
	outcome *Outcome
	packet  []byte
	shares  []*share
}

// watchOutcome takes over the shares that a finished packet came from.
func (r *Reassembler) watchOutcome(e *entry, p *Packet, shares []*share, usedFEC bool) {
	again := e.repair != nil && bytes.Equal(e.repair.packet, p.Bytes)
	if !again || !usedFEC {
		r.settle(e, !again)
	}
	if !usedFEC {
		return
	}
	if !again {
		e.repair = &repair{outcome: &Outcome{}, packet: bytes.Clone(p.Bytes)}
		e.startTimer(&r.unsettled, r.now)
	}
	p.Outcome = e.repair.outcome
	for _, s := range shares {
		if s.hasFEC() && findShare(e.repair.shares, s.input, s.shape) == nil && len(e.repair.shares) < 4*maxShapes {
			e.repair.shares = append(e.repair.shares, s)
		}
	}
	r.settleIfKnown(e)
}

// absorb reports whether f is an outstanding fragment of the packet that e gave.
func (r *Reassembler) absorb(e *entry, input int, f Fragment) bool {
	if e.repair == nil {
		return false
	}
	s := findShare(e.repair.shares, input, shapeOf(f))
	if s == nil {
		return false
	}
	if _, same := s.compare(f); same || !s.agrees(f.Index, f.Payload, e.repair.packet) {
		return false
	}
	wasComplete := s.complete()
	s.add(r.now, f)
	if !wasComplete {
		r.settleIfKnown(e)
	}
	return true
}

func (r *Reassembler) settleIfKnown(e *entry) {
	intact := func(s *share) bool { return s.intact(e.repair.packet) }
	if slices.ContainsFunc(e.repair.shares, intact) {
		r.settle(e, false)
	}
}

// settle closes the entry's open Outcome, if it has one.
func (r *Reassembler) settle(e *entry, repaired bool) {
	if e.repair == nil {
		return
	}
	*e.repair.outcome = Outcome{settled: true, repaired: repaired}
	e.repair = nil
	if e.timers == &r.unsettled {
		e.stopTimer()
	}
	r.pool.recount(e)
}
