package deframe

import (
	"container/heap"
	"encoding/binary"
	"errors"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// The lookahead visits each sync word once, however many candidates overlap it,
// and in the order in which a byte-by-byte reader would learn its verdict.
type lookahead struct {
	scanned   int64
	syncWords syncWords
	// The last inner unit found. A candidate that contains it has a false length.
	innerStart, innerEnd int64
}

// A syncWord is a sync word to look at once the stream has reached due.
type syncWord struct{ start, due int64 }

func (d *Deframer) holdsInnerUnit(candidate header) bool {
	l := &d.lookahead
	limit := min(candidate.end, d.end())
	l.scanned = max(l.scanned, candidate.start+1)
	for candidate.start >= l.innerStart || candidate.end < l.innerEnd {
		// Find the sync words before the next due time, so that events stay in order.
		until := limit
		if len(l.syncWords) > 0 {
			until = min(until, l.syncWords[0].due)
		}
		var found bool
		l.scanned, found = d.findSync(l.scanned, until)
		if found {
			l.syncWords.add(syncWord{l.scanned, l.scanned + af.Overhead})
			l.scanned++
			continue
		}
		if len(l.syncWords) == 0 || l.syncWords[0].due > limit {
			return false
		}
		s := l.syncWords[0]
		if s.start > candidate.start {
			isUnit, due := d.examine(s, candidate)
			if isUnit {
				l.innerStart, l.innerEnd = s.start, s.due
			} else if due > s.due {
				l.syncWords[0].due = due
				heap.Fix(&l.syncWords, 0)
				continue
			}
		}
		heap.Pop(&l.syncWords)
	}
	return true
}

// examine judges a syncWord by the bytes before its due time. If those are not
// enough, it returns a later due time.
func (d *Deframer) examine(s syncWord, outer header) (isUnit bool, due int64) {
	candidate := outer.packet
	h, err := d.headerAt(s.start, s.due)
	if h.isFragment && err == nil && !d.history.anyUnit {
		// It is not yet known whether this is a PFT stream or an AF packet that
		// carries a fragment as data. A second one right behind decides.
		if d.inItem(outer, h) {
			return false, 0
		}
		if h.end >= s.due {
			return false, h.end + af.Overhead
		}
		h, err = d.headerAt(h.end, s.due)
		if !errors.Is(err, errMore) {
			return err == nil && h.isFragment, 0
		}
	}
	switch {
	case errors.Is(err, errMore):
		return false, s.due + 2 // header sizes are even
	case err != nil:
		return false, 0
	case h.isFragment:
		return d.history.lastWasFragment, 0
	case h.end > s.due && candidate.CRC:
		return false, h.end
	}
	previous := candidate
	if d.history.anyPacket {
		previous = d.history.lastPacket
		// Any good CRC outweighs a candidate with neither CRC nor the next SEQ.
		outweighs := h.packet.CRC && !candidate.CRC && candidate.Seq != previous.Seq+1
		if !outweighs && !seqnum.Follows(h.packet.Seq, previous.Seq, seqnum.Reorder) {
			return false, 0
		}
	}
	// Against a candidate without CRC, a fitting header is as good as it gets.
	// An inner unit without CRC is believed only in a stream of such packets.
	return !candidate.CRC || (h.packet.CRC || !previous.CRC) && d.passesCRC(h), 0
}

// inItem reports whether the candidate's TAG items account for a unit inside it.
func (d *Deframer) inItem(candidate, unit header) bool {
	at := candidate.start + af.HeaderSize
	for items := 0; items < maxChain && at+tag.HeaderSize <= unit.start; items++ {
		bits := binary.BigEndian.Uint32(d.from(at + tag.HeaderSize - 4))
		at += tag.HeaderSize + (int64(bits)+7)/8
		if at >= unit.end {
			return at < candidate.end
		}
	}
	return false
}

// syncWords is a heap, earliest due time first.
type syncWords []syncWord

func (s *syncWords) Len() int      { return len(*s) }
func (s *syncWords) Swap(i, j int) { (*s)[i], (*s)[j] = (*s)[j], (*s)[i] }

func (s *syncWords) Less(i, j int) bool {
	a, b := (*s)[i], (*s)[j]
	return a.due < b.due || a.due == b.due && a.start < b.start
}

// add is heap.Push without the allocation that an interface value takes.
func (s *syncWords) add(item syncWord) {
	*s = append(*s, item)
	heap.Fix(s, len(*s)-1)
}

func (s *syncWords) Push(x any) {
	item, _ := x.(syncWord)
	*s = append(*s, item)
}

func (s *syncWords) Pop() any {
	*s = (*s)[:len(*s)-1]
	return nil
}
