package pft

import (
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
