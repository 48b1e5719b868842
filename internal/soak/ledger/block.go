package ledger

import (
	"slices"

	"github.com/dcp/dcp/pkg/pft"
)

// parity is the number of parity bytes in a codeword (clause 7.3.1). This file
// uses nothing of the decoder that it judges, not even its constants.
const parity = 48

// What a byte costs of its codeword's parity.
const (
	right   = 0
	missing = 1
	wrong   = 2
)

// maxBlock is the most that a header can make a ledger allocate.
const maxBlock = 5 << 20

// FragmentOf parses a datagram. One that is not a PFT fragment, or claims an absurd
// packet, comes back as the only fragment of a packet without FEC.
func FragmentOf(datagram []byte) (f pft.Fragment, isPFT bool) {
	f, err := pft.Parse(datagram)
	if err != nil || f.Count > maxBlock/max(len(f.Payload), 1) {
		return pft.Fragment{Header: pft.Header{Count: 1}, Payload: datagram}, false
	}
	return f, true
}

// A shape is how the bytes of a packet lie in codewords. Without FEC each
// fragment counts as one byte, in a single codeword that has no parity.
type shape struct{ words, data, parity int }

// shapeOf needs the packet's size, since the interleaver's fill can be longer
// than a codeword. With a size of 0 it takes the most that the fragments hold.
func shapeOf(f pft.Fragment, packetSize int) shape {
	k := int(f.K)
	switch {
	case !f.FEC:
		return shape{1, f.Count, 0}
	case packetSize == 0:
		return shape{max(f.Count*len(f.Payload)/(k+parity), 1), k, parity}
	default:
		return shape{(packetSize + k - 1) / k, k, parity}
	}
}

// A block is what has become of each byte of a packet on one path, or on all
// paths together. Where copies of a byte differ, the wrong one counts.
type block struct {
	shape
	bytes    []uint8
	costs    []int // of each codeword: 2 × wrong + missing
	overdone int   // codewords that cost more than their parity
	badData  int   // data bytes that are not right
}

func (b *block) reset(s shape) {
	size := s.data + s.parity
	b.shape = s
	b.overdone = s.words
	b.badData = s.words * s.data
	b.bytes, b.costs = filled(b.bytes, s.words*size, missing), filled(b.costs, s.words, size)
}

func filled[T uint8 | int](s []T, n int, value T) []T {
	s = slices.Grow(s[:0], n)[:n]
	for i := range s {
		s[i] = value
	}
	return s
}

// add takes a fragment as it was sent, and its payload as it arrived. That is
// nil if it is undamaged.
func (b *block) add(f pft.Fragment, damaged []byte) {
	size := b.data + b.parity
	word, offset := f.Index/size, f.Index%size
	wordStep, offsetStep := f.Count/size, f.Count%size
	for row, at := 0, f.Index; at < len(b.bytes); row, at = row+1, at+f.Count {
		cost := uint8(right)
		if damaged != nil && (!f.FEC || row < len(damaged) && damaged[row] != f.Payload[row]) {
			cost = wrong
		}
		if old := b.bytes[at]; old == missing || cost > old {
			b.bytes[at] = cost
			before := b.costs[word]
			b.costs[word] += int(cost) - int(old)
			b.overdone += one(b.costs[word] > b.parity) - one(before > b.parity)
			if offset < b.data {
				b.badData += one(cost != right) - one(old != right)
			}
		}
		word, offset = word+wordStep, offset+offsetStep
		if offset >= size {
			word, offset = word+1, offset-size
		}
	}
}

func one(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// recoverable reports that every codeword can be repaired, or needs no repair.
func (b *block) recoverable() bool { return b.overdone == 0 || b.badData == 0 }

// headroom returns the parity bytes that the worst codeword leaves unused.
func (b *block) headroom() int { return b.parity - slices.Max(b.costs) }
