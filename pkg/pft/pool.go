package pft

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// MaxPending is the most packets that a [Reassembler] keeps track of.
	MaxPending = 1 << 14

	// minPoolBytes is the memory for fragments, unless MaxPacket needs more.
	minPoolBytes = 64 << 20
	// entryCost is about what an entry and its place in the map take, so that a
	// flood of empty fragments counts against the limit too.
	entryCost = 320
	// maxShapes is how many shapes one input can claim for one Pseq. A restart
	// with other settings makes two; the limit is for a flood of forged headers.
	maxShapes = 16
	// maxStreams is how many origins the pool knows the progress of. It is for
	// a sender that puts a new address in every packet.
	maxStreams = 256

	// maxSpared is how many entries victim passes over for one eviction, so that a
	// flood with numbers near a working stream's costs bounded time per fragment.
	maxSpared = 4 * seqnum.Reorder

	// minLifetime and offlineLifetime say how long an untouched entry is kept:
	// long enough to tell a late packet from a lost one, and far shorter than a
	// wrap of Pseq.
	minLifetime     = 10 * time.Second
	offlineLifetime = 1024
	// longestStall is how long a packet that a silence has cut in two is kept.
	longestStall = time.Minute
	// sweepDelay is how long dropping an old entry is left to the next fragment,
	// so that a working stream needs no timer for it.
	sweepDelay = time.Second
)

// A moment is a point both in time and in the run of packets and fragments.
// Offline the time has no meaning.
type moment struct {
	time      time.Time
	packets   int64
	fragments int64
}

// An origin is one stream on one input.
type origin struct {
	input   int
	address Address
}

type key struct {
	origin
	pseq uint16
}

// An id is an origin or a key without padding, which a map hashes in one go.
type id struct {
	input int64
	rest  uint64
}

func (o origin) id() id {
	rest := uint64(o.address.Source)<<32 | uint64(o.address.Dest)<<16
	if o.address.Present {
		rest |= 1 << 48
	}
	return id{int64(o.input), rest}
}

func (k key) id() id {
	whole := k.origin.id()
	whole.rest |= uint64(k.pseq)
	return whole
}

// A fingerprint identifies a packet.
type fingerprint struct {
	digest uint32
	began  int64 // the count of fragments at its first; zero for no packet
}

// progress is where a stream stood when it last gave a packet.
type progress struct {
	pseq  uint16
	shape shape
	// restarted is the count of fragments when the sender was last seen to use a
	// Pseq anew.
	restarted int64
}

// A pool holds the entries within its limits.
type pool struct {
	entries  map[id]*entry
	byUse    list // least recently used first
	bytes    int
	maxBytes int
	streams  map[id]progress
}

// touch returns the entry for k, new if need be.
func (p *pool) touch(k key, now *moment, spare *recycler) *entry {
	// Mostly a fragment is of the same packet as the one before.
	if last := p.byUse.last; last != nil && last.entry.key == k {
		last.entry.touched = *now
		return last.entry
	}
	e := p.entries[k.id()]
	if e == nil {
		e = spare.newEntry(k)
		p.byUse.pushBack(&e.inPool)
		p.entries[k.id()] = e
	} else {
		p.byUse.moveToBack(&e.inPool)
	}
	e.touched = *now
	return e
}

func (p *pool) remove(e *entry) {
	p.byUse.remove(&e.inPool)
	delete(p.entries, e.id())
	p.bytes -= e.cost
}

// recount brings the pool's total up to date after a change to e.
func (p *pool) recount(e *entry) {
	cost := entryCost + costOf(e.open)
	if e.unproven.exists() {
		cost += len(e.unproven.slot.Bytes)
	}
	if e.repair != nil {
		cost += len(e.repair.packet) + costOf(e.repair.sets)
	}
	p.bytes += cost - e.cost
	e.cost = cost
}

func costOf(sets []*fragmentSet) (cost int) {
	for _, s := range sets {
		cost += s.cost()
	}
	return cost
}

// noteProgress records that the set s of e gave a packet. A CRC is a weak guard
// against a splice of fragments from before and after a restart, so it watches for
// a Pseq that gives other bytes than it did.
func (p *pool) noteProgress(e *entry, s *fragmentSet, packet *Packet) {
	stream, known := p.streams[e.origin.id()]
	if !known && len(p.streams) == maxStreams {
		clear(p.streams)
	}
	stream.pseq = e.pseq
	stream.shape = s.shape
	now := fingerprint{digestOf(packet), s.began.fragments}
	if e.last.began > 0 && e.last.began >= stream.restarted && e.last.digest != now.digest {
		stream.restarted = now.began
	}
	e.last, p.streams[e.origin.id()] = now, stream
}

func digestOf(p *Packet) uint32 {
	if p.Header.CRC {
		return uint32(p.Header.Seq)<<16 | uint32(binary.BigEndian.Uint16(p.Bytes[len(p.Bytes)-2:]))
	}
	return crc32.ChecksumIEEE(p.Bytes)
}

// restartedSince reports whether the sender of e has used a Pseq anew since s last
// had a fragment.
func (p *pool) restartedSince(e *entry, s *fragmentSet) bool {
	return s.touched.fragments < p.streams[e.origin.id()].restarted
}

// victim returns the entry to give up, or nil while the pool is within its
// limits. It passes over packets that a working stream is about to need, so
// that a flood of partial packets pushes out only its own kind.
func (p *pool) victim() *entry {
	if p.bytes <= p.maxBytes && len(p.entries) <= MaxPending {
		return nil
	}
	for range maxSpared {
		e := p.byUse.front()
		last, known := p.streams[e.origin.id()]
		if !known || len(e.open) == 0 || e.cost > p.maxBytes/4 || !seqnum.Near(e.pseq, last.pseq, seqnum.Reorder) {
			break
		}
		p.byUse.moveToBack(&e.inPool)
	}
	return p.byUse.front()
}

func findSet(sets []*fragmentSet, sh shape) *fragmentSet {
	for _, s := range sets {
		if s.matches(sh) {
			return s
		}
	}
	return nil
}

// openSet adds a set to e, and reports whether it had another shape.
// At the limit it replaces the least promising one: the one with the
// fewest fragments, but not the shape that last worked on this stream.
func (p *pool) openSet(e *entry, s *fragmentSet) (conflict bool) {
	if len(e.open) == 0 {
		e.open = append(e.open, s)
		return false
	}
	familiar := p.streams[e.origin.id()].shape
	shapes, weakest := len(e.open), -1
	for i, other := range e.open {
		if other.shape != familiar && (weakest < 0 || other.held <= e.open[weakest].held) {
			weakest = i
		}
	}
	if shapes == maxShapes {
		e.open = slices.Delete(e.open, weakest, weakest+1)
	}
	e.open = append(e.open, s)
	return true
}
