package pft

import "github.com/dcp/dcp/internal/reuse"

const (
	// keptSpans is the longest index that stays with a recycled set, so that
	// one huge packet does not pin its table for ever.
	keptSpans = 128
	// firstArena and trustedArena are the most room that a set takes ahead of
	// need, on the word of one header and of several. An ordinary packet then needs
	// one or two buffers, and a header that claims a huge one reserves little.
	firstArena, trustedArena = 1 << 10, 128 << 10
)

// A recycler holds what a Reassembler has used and can use again.
type recycler struct {
	buffers  reuse.Buffers
	entries  reuse.Objects[entry]
	sets     reuse.Objects[fragmentSet]
	slots    reuse.Objects[slot]
	repairs  reuse.Objects[repair]
	outcomes reuse.Batch[Outcome] // the caller may keep them
}

// Recycle gives back the Bytes of a [Packet] that nothing uses any more, so that
// a later packet needs no new memory. It is optional.
func (r *Reassembler) Recycle(packet []byte) { r.recycler.buffers.Put(packet) }

func (k *recycler) newEntry(key key) *entry {
	e := k.entries.Get()
	*e = entry{key: key, open: e.open[:0], inPool: link{entry: e}, inTimers: link{entry: e}}
	return e
}

func (k *recycler) putEntry(e *entry) {
	e.open = k.putSets(e.open)
	k.entries.Put(e)
}

func (k *recycler) newSet(sh shape, input int, now moment) *fragmentSet {
	s := k.sets.Get()
	s.shape = sh
	s.input = input
	s.began = now
	return s
}

func (k *recycler) putSet(s *fragmentSet) {
	k.buffers.Put(s.arena)
	dense := s.dense[:0]
	if cap(dense) > keptSpans {
		dense = nil
	}
	*s = fragmentSet{dense: dense}
	k.sets.Put(s)
}

// putSets returns the emptied list.
func (k *recycler) putSets(sets []*fragmentSet) []*fragmentSet {
	for i, s := range sets {
		k.putSet(s)
		sets[i] = nil
	}
	return sets[:0]
}

func (k *recycler) putSlot(s *slot) {
	*s = slot{}
	k.slots.Put(s)
}

func (k *recycler) newRepair(packet []byte) *repair {
	r := k.repairs.Get()
	r.outcome, r.packet = k.newOutcome(Outcome{}), k.buffers.Clone(packet)
	return r
}

func (k *recycler) putRepair(r *repair) {
	k.buffers.Put(r.packet)
	*r = repair{sets: k.putSets(r.sets)}
	k.repairs.Put(r)
}

func (k *recycler) newOutcome(value Outcome) *Outcome {
	outcome := k.outcomes.New()
	*outcome = value
	return outcome
}

// makeRoom lets the arena of s take one more payload of that size.
func (k *recycler) makeRoom(s *fragmentSet, size int) {
	need := len(s.arena) + size + 1
	if need <= cap(s.arena) {
		return
	}
	room := 2 * need
	// With FEC all payloads have one size, so the headers tell how much is to come.
	whole := int64(len(s.arena)) + int64(s.count-s.held)*int64(size+1)
	predictable := s.hasFEC() && s.generation == 0 && !s.complete()
	if predictable && (whole <= firstArena || s.held > 0 && whole <= min(8*int64(need), trustedArena)) {
		room = int(whole)
	}
	grown := append(k.buffers.Get(room), s.arena...)
	k.buffers.Put(s.arena)
	s.arena = grown
}
