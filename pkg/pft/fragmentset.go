package pft

import (
	"bytes"
	"maps"
	"slices"

	"github.com/dcp/dcp/internal/arith/rs"
)

// A shape is how a sender cut a packet. Fragments of different shapes cannot
// stand in for each other, even under one Pseq.
type shape struct {
	count int
	// k, z and size are zero without FEC, where fragments may have any sizes.
	k, z, size int
}

func shapeOf(f *Fragment) shape {
	if !f.FEC {
		return shape{count: f.Count}
	}
	return shape{count: f.Count, k: int(f.K), z: int(f.Z), size: len(f.Payload)}
}

func (s shape) hasFEC() bool { return s.k != 0 }

// matches allows for senders that leave out the interleaver's fill byte.
func (s shape) matches(other shape) bool {
	return s.count == other.count && s.k == other.k && s.z == other.z &&
		s.size-other.size <= 1 && other.size-s.size <= 1
}

// poolsWith reports whether both shapes cut the same bytes. With FEC that is
// the RS block, which does not depend on the number of fragments.
func (s shape) poolsWith(other shape) bool {
	return s.k == other.k && s.z == other.z && (s.hasFEC() || s.count == other.count)
}

// A span locates a payload in a set's arena.
type span struct {
	offset int32
	size   uint16
	held   bool
}

// The memory that bookkeeping takes, as counted against the pool's limit.
const (
	setCost       = 256
	denseSpanCost = 8
	mapSpanCost   = 48
)

// A fragmentSet is the fragments of one packet that one input brought in one shape.
// Its memory grows with what has arrived, never with what a header claims.
//
// An index can arrive twice with different bytes: one copy is damaged, or the
// sender has restarted and used the Pseq again. The set keeps the first and
// the newest copy, and takes the conflict as the start of a new generation.
type fragmentSet struct {
	shape
	input   int
	began   moment // of the current generation
	touched moment

	arena    []byte // payloads in order of arrival
	dense    []span // by index, once enough has arrived to pay for it
	sparse   map[int]span
	replaced map[int]span // the first copy of each index that had a conflict

	held         int   // distinct indexes
	reach        int   // the highest index, plus one
	generation   int   // counts from 0
	currentStart int32 // where in the arena the current generation starts
	current      int   // distinct indexes in the current generation
	waste        int   // bytes of the arena that later copies have superseded

	// paused means that the current generation began after Wait without a fragment.
	paused bool

	// failedWord is the codeword that stopped the last attempt. The next attempt
	// starts there, and so fails early if it is going to fail.
	failedWord int
}

func (s *fragmentSet) cost() int {
	return setCost + cap(s.arena) + denseSpanCost*cap(s.dense) + mapSpanCost*(len(s.sparse)+len(s.replaced))
}

func (s *fragmentSet) complete() bool { return s.held == s.count }

func (s *fragmentSet) newest(index int) span {
	if len(s.dense) > 0 {
		return s.dense[index]
	}
	return s.sparse[index]
}

func (s *fragmentSet) payload(sp span) []byte { return s.arena[sp.offset:][:sp.size] }

// compare reports whether the set holds that index, and with the same bytes.
func (s *fragmentSet) compare(f *Fragment) (held, same bool) {
	sp := s.newest(f.Index)
	return sp.held, sp.held && bytes.Equal(s.payload(sp), f.Payload)
}

func (s *fragmentSet) startGeneration(now moment) {
	if s.waste > len(s.arena)/2 {
		s.compact()
	}
	s.generation++
	s.paused = false
	s.currentStart = int32(len(s.arena))
	s.current = 0
	s.began = now
}

// forgetEarlier drops all but the current generation, as being of another packet.
func (s *fragmentSet) forgetEarlier() {
	for index, sp := range s.dense {
		if sp.offset < s.currentStart {
			s.dense[index] = span{}
		}
	}
	maps.DeleteFunc(s.sparse, func(_ int, sp span) bool { return sp.offset < s.currentStart })
	s.held = s.current
	s.replaced = nil
	s.waste = max(s.waste, int(s.currentStart))
}

// compact drops superseded copies, so that endless conflicts under one Pseq take
// no more memory than a few packets.
func (s *fragmentSet) compact() {
	kept := make([]byte, 0, len(s.arena)-s.waste)
	move := func(sp span) span {
		if sp.held {
			payload := s.payload(sp)
			sp.offset = int32(len(kept))
			kept = append(append(kept, payload...), 0)
		}
		return sp
	}
	for index, sp := range s.dense {
		s.dense[index] = move(sp)
	}
	for _, spans := range [...]map[int]span{s.sparse, s.replaced} {
		for index, sp := range spans {
			spans[index] = move(sp)
		}
	}
	s.arena = kept
	s.waste = 0
}

// add copies the fragment, and reports whether that changed anything.
func (s *fragmentSet) add(now *moment, f *Fragment, spare *recycler) bool {
	held, same := s.compare(f)
	if held && s.newest(f.Index).offset >= s.currentStart {
		if same {
			return false
		}
		s.startGeneration(*now)
	}
	spare.makeRoom(s, len(f.Payload))
	switch old := s.newest(f.Index); {
	case !held:
		s.held++
	case same || s.replaced[f.Index].held:
		s.waste += int(old.size) + 1
	case s.replaced == nil:
		s.replaced = map[int]span{f.Index: old}
	default:
		s.replaced[f.Index] = old
	}
	s.place(f.Index, s.keep(f))
	return true
}

// extend is add for a new index that leaves the set incomplete and its cost
// as it is. It refuses any other.
func (s *fragmentSet) extend(f *Fragment) bool {
	if s.held+1 >= len(s.dense) || s.dense[f.Index].held || len(s.arena)+len(f.Payload) >= cap(s.arena) {
		return false
	}
	s.held++
	s.dense[f.Index] = s.keep(f)
	return true
}

func (s *fragmentSet) keep(f *Fragment) span {
	sp := span{offset: int32(len(s.arena)), size: uint16(len(f.Payload)), held: true}
	s.current++
	s.reach = max(s.reach, f.Index+1)
	// The extra byte gives even empty payloads an order of arrival.
	s.arena = append(append(s.arena, f.Payload...), 0)
	return sp
}

func (s *fragmentSet) place(index int, sp span) {
	// Ordinary packets have no more fragments than this, and so need no map. A header
	// that claims a million gets a table only once the map would be larger.
	const alwaysDense = 64
	if len(s.dense) == 0 && s.count <= max(alwaysDense, s.held*mapSpanCost/denseSpanCost) {
		s.dense = slices.Grow(s.dense, s.count)[:s.count]
		clear(s.dense)
		for i, earlier := range s.sparse {
			s.dense[i] = earlier
		}
		s.sparse = nil
	}
	switch {
	case len(s.dense) > 0:
		s.dense[index] = sp
	case s.sparse != nil:
		s.sparse[index] = sp
	default:
		s.sparse = map[int]span{index: sp}
	}
}

// agrees reports whether the data bytes of a fragment with FEC are the packet's.
// Parity is not compared, since some senders get it wrong.
func (s *fragmentSet) agrees(index int, payload, packet []byte) bool {
	wordSize := s.k + rs.ParitySize
	word, offset := index/wordSize, index%wordSize
	wordStep, offsetStep := s.count/wordSize, s.count%wordSize
	for _, b := range payload {
		at := word*s.k + offset
		if offset < s.k && at < len(packet) && packet[at] != b {
			return false
		}
		word, offset = word+wordStep, offset+offsetStep
		if offset >= wordSize {
			word, offset = word+1, offset-wordSize
		}
	}
	return true
}

// A pick chooses among the copies of an index.
type pick uint8

const (
	pickCurrent pick = iota // only what the current generation brought
	pickNewest
	pickFirst
)

// A view is a set with one copy of each index.
type view struct {
	*fragmentSet
	pick pick
}

func (v view) at(index int) span {
	sp := v.newest(index)
	if v.pick == pickCurrent && sp.offset < v.currentStart {
		return span{}
	}
	if v.pick == pickFirst && v.replaced[index].held {
		return v.replaced[index]
	}
	return sp
}

func (v view) fragments() int {
	if v.pick == pickCurrent {
		return v.current
	}
	return v.held
}
