package pft

import "github.com/dcp/dcp/internal/reuse"

const (
	// outcomeBatch is how many Outcomes are allocated together. They cannot be
	// used again, because the caller may keep them.
	outcomeBatch = 256
	// keptSpans is the longest index that stays with a spent share.
	keptSpans = 128
	// firstArena and trustedArena are the most room that a share takes ahead of
	// need, on the word of one header and of several.
	firstArena, trustedArena = 1 << 10, 128 << 10
)

// A stock is what a Reassembler has used and can use again.
type stock struct {
	buffers  reuse.Buffers
	entries  reuse.Objects[entry]
	shares   reuse.Objects[share]
	slots    reuse.Objects[slot]
	repairs  reuse.Objects[repair]
	outcomes []Outcome
}

// Recycle gives back the Bytes of a [Packet] that nothing uses any more, so that
// a later packet needs no new memory. It is optional.
func (r *Reassembler) Recycle(packet []byte) { r.stock.buffers.Put(packet) }

func (k *stock) newEntry(key key) *entry {
	e := k.entries.Get()
	*e = entry{key: key, open: e.open[:0], inPool: link{entry: e}, inTimers: link{entry: e}}
	return e
}

func (k *stock) putEntry(e *entry) {
	e.open = k.putShares(e.open)
	k.entries.Put(e)
}

func (k *stock) newShare(sh shape, input int, now moment) *share {
	s := k.shares.Get()
	s.shape, s.input, s.began = sh, input, now
	return s
}

func (k *stock) putShare(s *share) {
	k.buffers.Put(s.arena)
	dense := s.dense[:0]
	if cap(dense) > keptSpans {
		dense = nil
	}
	*s = share{dense: dense}
	k.shares.Put(s)
}

// putShares returns the emptied list.
func (k *stock) putShares(shares []*share) []*share {
	for i, s := range shares {
		k.putShare(s)
		shares[i] = nil
	}
	return shares[:0]
}

func (k *stock) putSlot(s *slot) {
	*s = slot{}
	k.slots.Put(s)
}

func (k *stock) newRepair(packet []byte) *repair {
	r := k.repairs.Get()
	r.outcome, r.packet = k.newOutcome(Outcome{}), k.buffers.Clone(packet)
	return r
}

func (k *stock) putRepair(r *repair) {
	k.buffers.Put(r.packet)
	*r = repair{shares: k.putShares(r.shares)}
	k.repairs.Put(r)
}

func (k *stock) newOutcome(value Outcome) *Outcome {
	if len(k.outcomes) == cap(k.outcomes) {
		k.outcomes = make([]Outcome, 0, outcomeBatch)
	}
	k.outcomes = append(k.outcomes, value)
	return &k.outcomes[len(k.outcomes)-1]
}

// makeRoom lets the arena of s take one more payload of that size.
func (k *stock) makeRoom(s *share, size int) {
	need := len(s.arena) + size + 1
	if need <= cap(s.arena) {
		return
	}
	room := 2 * need
	// With FEC all payloads have one size, so the headers tell how much is to come.
	if whole := int64(len(s.arena)) + int64(s.count-s.held)*int64(size+1); s.hasFEC() && s.generation == 0 && !s.complete() &&
		(whole <= firstArena || s.held > 0 && whole <= min(8*int64(need), trustedArena)) {
		room = int(whole)
	}
	grown := append(k.buffers.Get(room), s.arena...)
	k.buffers.Put(s.arena)
	s.arena = grown
}
