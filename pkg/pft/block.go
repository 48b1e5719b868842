package pft

import (
	"bytes"
	"slices"

	"github.com/dcp/dcp/internal/arith/interleave"
	"github.com/dcp/dcp/internal/arith/rs"
)

// A block is the RS block that some views with FEC hold between them. Where
// several hold a byte, the earliest one in the list gives it.
//
// It can fetch a codeword byte by byte, which suits an attempt that is about to
// fail. To read them all, survey and join first deal with the first view at once.
type block struct {
	views []view
	alone [1]view // room for the views of intact
	k     int
	work  int64 // bytes handled so far

	// word and erasures are what gather found.
	word     [rs.MaxWord]byte
	erasures []uint8
	listed   stretch // that erasures are of, unless it is zero

	surveyed, joined bool
	starts           []int // of the first view's payloads, by index
	missing          []int // the indexes that it lacks, in order
	rows             int   // the size of its shortest payload
	bytes            []byte
}

// A stretch is bytes of a block from one that lies in the fragment with that index.
type stretch struct{ index, length int }

func (b *block) open(views []view) {
	b.views = views
	b.k = views[0].k
	b.surveyed = false
	b.joined = false
	b.listed = stretch{}
}

func (b *block) wordSize() int { return b.k + rs.ParitySize }

// survey lists the fragments of the first view, if it has most of them. That
// condition keeps memory and work in proportion to what has arrived.
func (b *block) survey() {
	first := b.views[0]
	if b.surveyed || 2*first.fragments() < first.count {
		return
	}
	b.work += int64(first.count)
	b.surveyed = true
	b.starts = b.starts[:0]
	b.missing = b.missing[:0]
	b.rows = MaxPayload
	for index := range first.count {
		sp := first.at(index)
		if sp.held {
			b.rows = min(b.rows, int(sp.size))
		} else {
			b.missing = append(b.missing, index) // its offset is 0; those bytes count as erased
		}
		b.starts = append(b.starts, int(sp.offset))
	}
}

// join undoes the interleaving of the first view, if survey takes it on.
func (b *block) join() {
	b.survey()
	if b.surveyed && !b.joined {
		b.joined, b.bytes = true, resize(b.bytes, b.covered()+interleave.Slack)
		interleave.Join(b.bytes, b.views[0].arena, b.starts, b.rows)
	}
}

// covered is how much of the block the survey speaks for.
func (b *block) covered() int { return b.rows * len(b.starts) }

// mostErasures is an upper bound on the erasures in any of the first words.
func (b *block) mostErasures(words int) int {
	if !b.surveyed || words*b.wordSize() > b.covered() {
		return b.wordSize()
	}
	return len(b.missing) * ceilDiv(b.wordSize(), len(b.starts))
}

// gather returns the first n bytes of a codeword, which the caller may change,
// and lists those that no view holds in b.erasures.
func (b *block) gather(word, n int) []byte {
	start := word * b.wordSize()
	if b.joined && start+n <= b.covered() {
		copy(b.word[:n], b.bytes[start:])
		b.listErasures(start, n)
	} else {
		b.gatherByBytes(start, n)
	}
	return b.word[:n]
}

// data returns the first n data bytes of a codeword, or nil if any is missing.
func (b *block) data(word, n int) []byte {
	if start := word * b.wordSize(); b.joined && len(b.missing) == 0 && start+n <= b.covered() {
		b.work += int64(n)
		return b.bytes[start : start+n]
	}
	if data := b.gather(word, n); len(b.erasures) == 0 {
		return data
	}
	return nil
}

// countErasures returns how many bytes of a codeword no view holds.
func (b *block) countErasures(word int) int {
	if start := word * b.wordSize(); b.surveyed && start+b.wordSize() <= b.covered() {
		b.listErasures(start, b.wordSize())
	} else {
		b.gatherByBytes(start, b.wordSize())
	}
	return len(b.erasures)
}

// listErasures goes through the n bytes from start that the first view lacks.
func (b *block) listErasures(start, n int) {
	b.work += int64(n)
	missing, count, erasures := b.missing, len(b.starts), b.erasures[:0]
	stretch := stretch{start % count, n}
	if stretch == b.listed && len(b.views) == 1 {
		return
	}
	b.listed = stretch
	next, _ := slices.BinarySearch(missing, stretch.index)
	for rowStart := -stretch.index; len(missing) > 0; next++ {
		if next == len(missing) {
			next, rowStart = 0, rowStart+count
		}
		i := rowStart + missing[next]
		if i >= n {
			break
		}
		erasures = append(erasures, uint8(i))
	}
	b.erasures = erasures
	if len(b.views) > 1 {
		b.erasures = slices.DeleteFunc(erasures, func(i uint8) bool { return b.gatherElsewhere(start+int(i), &b.word[i]) })
	}
}

func (b *block) gatherByBytes(start, n int) {
	b.work += int64(n)
	b.erasures = b.erasures[:0]
	b.listed = stretch{}
	first := b.views[0]
	index, row := start%first.count, start/first.count
	for i := range n {
		if sp := first.at(index); row < int(sp.size) {
			b.word[i] = first.arena[int(sp.offset)+row]
		} else if !b.gatherElsewhere(start+i, &b.word[i]) {
			b.erasures = append(b.erasures, uint8(i))
		}
		index++
		if index == first.count {
			index, row = 0, row+1
		}
	}
}

func (b *block) gatherElsewhere(position int, to *byte) bool {
	for _, v := range b.views[1:] {
		if sp, row := v.at(position%v.count), position/v.count; row < int(sp.size) {
			*to = v.arena[int(sp.offset)+row]
			return true
		}
	}
	return false
}

// bytesHeld is an upper bound on what the views hold.
func (b *block) bytesHeld() (n int) {
	for _, v := range b.views {
		n += v.fragments() * (v.size + 1)
	}
	return n
}

// intact reports whether a set would have given the packet without FEC.
func (b *block) intact(s *fragmentSet, packet []byte) bool {
	if !s.complete() {
		return false
	}
	b.alone[0] = view{s, pickNewest}
	b.open(b.alone[:])
	b.join()
	for word := range ceilDiv(len(packet), b.k) {
		want := packet[word*b.k:]
		if n := min(len(want), b.k); !bytes.Equal(b.data(word, n), want[:n]) {
			return false
		}
	}
	return true
}
