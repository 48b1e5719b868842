package deframe

import (
	"container/heap"
	"errors"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// witnessRange is how far past the last SEQ a witness may be.
const witnessRange = 64

// judgePacket decides on an AF candidate. Nothing protects its length until the
// CRC at its end. In a file that CRC decides. Live, or with no CRC, the
// candidate is also given up as soon as it holds a witness: a whole unit that
// continues the stream.
func (d *Deframer) judgePacket(h header) error {
	if (d.config.Live || !h.packet.CRC) && d.holdsWitness(h) {
		if err := d.judgeDespiteWitness(h); err != nil {
			return err
		}
	}
	if h.end > d.end() {
		return errMore
	}
	if !d.passesCRC(h) {
		return fault.AFCRC
	}
	if !h.packet.CRC {
		if err := d.judgeUnprotected(h); err != nil {
			return err
		}
	}
	d.history.anyPacket, d.history.lastPacket = true, h.packet
	return nil
}

// judgeDespiteWitness is for a file, which has time to see whether the stream
// goes on from the candidate's end. The witness was then data.
func (d *Deframer) judgeDespiteWitness(h header) error {
	var goesOn bool
	switch {
	case d.config.Live:
	case h.end+pft.MaxHeaderSize > d.end() && !d.ended:
		return errMore
	case h.end == d.end():
		goesOn = d.followChain(d.lookahead.witnessStart, h.end) == chainBreaks
	case h.end < d.end():
		next, err := d.headerAt(h.end, d.end())
		goesOn = err == nil && !next.isFragment && next.packet.Seq == h.packet.Seq+1
	}
	if !goesOn {
		return fault.BadLength
	}
	return nil
}

// judgeUnprotected looks for signs against a packet without CRC, which needs no
// more than two zero bytes in the right place to pass.
func (d *Deframer) judgeUnprotected(h header) error {
	// The two zeros may be the top of the next packet's length.
	for at := max(h.start+1, h.end-af.Overhead+1); at < h.end-2; at++ {
		if d.from(at)[0] != af.Sync[0] {
			continue
		}
		_, err := d.headerAt(at, d.end())
		if errors.Is(err, errMore) && !d.ended {
			return errMore
		}
		if err == nil {
			return fault.BadLength
		}
	}
	// In a stream that has CRCs, one found amid skipped bytes is more likely a
	// chance pattern, unless its SEQ fits.
	past := &d.history
	if !past.lastPacket.CRC || h.start == d.frontier ||
		seqnum.Follows(h.packet.Seq, past.lastPacket.Seq, witnessRange) ||
		past.anyDoubted && seqnum.Follows(h.packet.Seq, past.doubtedSeq, witnessRange) {
		return nil
	}
	past.anyDoubted, past.doubtedSeq = true, h.packet.Seq
	return fault.NotDCP
}

func (d *Deframer) passesCRC(h header) bool {
	if !h.packet.CRC {
		field := d.from(h.end - 2)
		return field[0]|field[1] == 0
	}
	return d.crc.Valid(d.buf, int(h.start-d.base), int(h.end-d.base))
}

// The lookahead visits each sync word once, however many candidates overlap it,
// and in the order in which a byte-by-byte reader would learn its verdict.
type lookahead struct {
	scanned  int64
	suspects suspects
	// The last witness condemns every candidate that contains it.
	witnessStart, witnessEnd int64
}

// A suspect is a sync word to look at once the stream has reached due.
type suspect struct{ start, due int64 }

func (d *Deframer) holdsWitness(candidate header) bool {
	l := &d.lookahead
	limit := min(candidate.end, d.end())
	l.scanned = max(l.scanned, candidate.start+1)
	for candidate.start >= l.witnessStart || candidate.end < l.witnessEnd {
		// Find the sync words before the next due time, so that events stay in order.
		until := limit
		if len(l.suspects) > 0 {
			until = min(until, l.suspects[0].due)
		}
		var found bool
		if l.scanned, found = d.findSync(l.scanned, until); found {
			heap.Push(&l.suspects, suspect{l.scanned, l.scanned + af.Overhead})
			l.scanned++
			continue
		}
		if len(l.suspects) == 0 || l.suspects[0].due > limit {
			return false
		}
		s := l.suspects[0]
		if s.start > candidate.start {
			witness, due := d.examine(s, candidate.packet)
			if witness {
				l.witnessStart, l.witnessEnd = s.start, s.due
			} else if due > s.due {
				l.suspects[0].due = due
				heap.Fix(&l.suspects, 0)
				continue
			}
		}
		heap.Pop(&l.suspects)
	}
	return true
}

// examine judges a suspect by the bytes before its due time. If those are not
// enough, it returns a later due time.
func (d *Deframer) examine(s suspect, candidate af.Header) (witness bool, due int64) {
	h, err := d.headerAt(s.start, s.due)
	if h.isFragment && err == nil && !d.history.anyUnit {
		// It is not yet known whether this is a PFT stream or an AF packet that
		// carries a fragment as data. A second one right behind decides.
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
		if !outweighs && !seqnum.Follows(h.packet.Seq, previous.Seq, witnessRange) {
			return false, 0
		}
	}
	// Against a candidate without CRC, a fitting header is as good as it gets.
	// A witness without CRC is believed only in a stream of such packets.
	return !candidate.CRC || (h.packet.CRC || !previous.CRC) && d.passesCRC(h), 0
}

// suspects is a heap, earliest due time first.
type suspects []suspect

func (s *suspects) Len() int      { return len(*s) }
func (s *suspects) Swap(i, j int) { (*s)[i], (*s)[j] = (*s)[j], (*s)[i] }

func (s *suspects) Less(i, j int) bool {
	a, b := (*s)[i], (*s)[j]
	return a.due < b.due || a.due == b.due && a.start < b.start
}

func (s *suspects) Push(x any) {
	item, _ := x.(suspect)
	*s = append(*s, item)
}

func (s *suspects) Pop() any {
	*s = (*s)[:len(*s)-1]
	return nil
}
