package pft

import (
	"maps"
	"slices"

	"github.com/dcp/dcp/internal/arith/rs"
)

// A path is what is known of one input.
type path struct {
	input int
	// address is that of the stream which it has in common with other inputs: the one
	// given to Align, or else its first.
	address                Address
	seen, several, aligned bool
	offset                 uint16
	isolated               bool
	missing                uint64
	checksummed            bool
	jitter                 jitter
}

func (r *Reassembler) path(input int) *path {
	if len(r.paths) > 0 && r.paths[0].input == input {
		return r.paths[0]
	}
	p := r.byInput[input]
	if p == nil {
		p = &path{input: input}
		r.paths, r.byInput[input] = append(r.paths, p), p
	}
	return p
}

func (p *path) see(address Address) {
	if !p.seen {
		p.seen = true
		p.address = address
	}
	p.several = p.several || address != p.address
}

func (p *path) countMissing(sets []*fragmentSet) {
	if s := fullest(sets); s != nil {
		p.missing += uint64(s.count - s.held)
	}
}

// Align says that a and b, from two inputs, are copies of one packet. Fragments
// of those inputs then pool at the same distance in Pseq, and between those two
// addresses. Until then they pool at equal Pseq: under equal addresses, or under
// any two if each input has shown only one.
func (r *Reassembler) Align(a, b Packet) {
	if !a.Fragmented || !b.Fragmented || a.Input == b.Input {
		return
	}
	// The lower number is the reference, so that three paths do not chase each other.
	if a.Input > b.Input {
		a, b = b, a
	}
	first, second := r.path(a.Input), r.path(b.Input)
	first.address = a.Address
	first.aligned = true
	second.address = b.Address
	second.aligned = true
	second.offset = first.offset + b.Pseq - a.Pseq
}

// Isolate keeps the fragments of an input from pooling with those of others, or
// lets them again. It is for an input that carries another stream.
func (r *Reassembler) Isolate(input int, isolated bool) { r.path(input).isolated = isolated }

// Forget drops what has been learnt and counted of an input, so that its number
// can go to another. Its partial packets are given up, lest they join the other's.
// The next Collect has those that can still be had.
func (r *Reassembler) Forget(input int) {
	for element := r.pool.byUse.first; element != nil; {
		e := element.entry
		element = element.next
		if e.input == input {
			r.drop(e, expired)
		}
	}
	maps.DeleteFunc(r.pool.streams, func(stream id, _ progress) bool { return stream.input == int64(input) })
	r.paths = slices.DeleteFunc(r.paths, func(p *path) bool { return p.input == input })
	delete(r.byInput, input)
}

// Missing returns how many fragments never came by an input, of the packets that
// it brought a part of and that have been settled or given up.
func (r *Reassembler) Missing(input int) uint64 { return r.path(input).missing }

// translate returns the key that the same packet has on a path.
func (r *Reassembler) translate(k key, to *path) (_ key, related bool) {
	from := r.path(k.input)
	if from == to {
		return k, true
	}
	if k.address == from.address && (from.aligned || !from.several) && (to.aligned || !to.several) {
		k.address = to.address
		k.pseq = k.pseq - from.offset + to.offset
	}
	k.input = to.input
	return k, !from.isolated && !to.isolated
}

// counterpart returns the entry of the same packet on a path, or nil.
func (r *Reassembler) counterpart(k key, on *path) *entry {
	if k, related := r.translate(k, on); related {
		return r.pool.entries[k.id()]
	}
	return nil
}

// pooledViews returns s, followed by what other inputs have of the same bytes.
func (r *Reassembler) pooledViews(e *entry, s *fragmentSet) []view {
	r.views = append(r.views[:0], view{s, pickNewest})
	r.partners = r.partners[:0]
	if !e.notYetPooled(s) {
		return r.views
	}
	for _, other := range r.paths {
		if other.input == e.input {
			continue
		}
		partner := r.counterpart(e.key, other)
		if partner == nil {
			continue
		}
		for _, theirs := range partner.open {
			ofOldRun := r.longAgo(theirs) && r.pool.restartedSince(e, theirs)
			if theirs.poolsWith(s.shape) && partner.notYetPooled(theirs) && !ofOldRun {
				r.views = append(r.views, view{theirs, pickNewest})
				r.partners = append(r.partners, partner)
			}
		}
	}
	return r.views
}

// finishPooled notes that the sets of every input have gone into a packet.
func (r *Reassembler) finishPooled(e *entry, place *slot, s *fragmentSet, usedFEC bool) {
	if usedFEC {
		place.Outcome = r.recycler.newOutcome(Outcome{settled: true, repaired: true, erased: rs.ParitySize})
	}
	for i, v := range r.pooledViews(e, s)[1:] {
		r.partners[i].markPooled(v.fragmentSet)
	}
	e.markPooled(s)
	e.unproven = unproven{}
	r.endWait(e, awaitingDecision)
	// The set may hold an unproven repair of its own, which pooling has hidden.
	r.attempt(e, s, 0)
}

// pickCurrentOnly hides what an earlier user of the Pseq has left in the views,
// and reports whether there was any.
func pickCurrentOnly(views []view) (changed bool) {
	for i, v := range views {
		changed, views[i].pick = changed || v.current < v.held, pickCurrent
	}
	return changed
}
