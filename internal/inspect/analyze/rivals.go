package analyze

import (
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// maxThreads is how many counts of SEQ are followed in one stream.
	maxThreads = 8
	// threadGap is the longest step by which a packet still carries a count on.
	threadGap = 8
	// rivalReturns is how often each of two counts must be taken up again. Once
	// could be a stray, or packets that overtook each other at a restart.
	rivalReturns = 2
)

// A thread is one count of SEQ among the delivered packets of a stream.
type thread struct {
	seq uint16
	// returns is how often it was taken up again after packets of another.
	returns int
}

// threads has the one that was last added to at its end.
type threads []thread

// take follows a packet, and reports whether it changes between two counts that
// both keep going.
func (ts *threads) take(seq uint16, lostBefore int) (rivalry bool) {
	all, best := *ts, -1
	last := len(all) - 1
	if last >= 0 && seq == all[last].seq+uint16(lostBefore+1) {
		all[last].seq = seq
		return false
	}
	for i, t := range slices.Backward(all) {
		if seqnum.Follows(seq, t.seq, threadGap) && (best < 0 || seq-t.seq < seq-all[best].seq) {
			best = i
		}
	}
	switch {
	case best < 0:
		if len(all) == maxThreads {
			all = slices.Delete(all, 0, 1)
		}
		all = append(all, thread{seq: seq})
	case best == last:
		all[last].seq = seq
	default:
		resumed := thread{seq, all[best].returns + 1}
		rivalry = min(resumed.returns, all[last].returns) >= rivalReturns
		all = append(slices.Delete(all, best, best+1), resumed)
	}
	*ts = all
	return rivalry
}

// checkRivals finds two senders' packets mixed in one stream. It is called before
// the stream has taken the frame.
func (d *delivered) checkRivals(s *stream, p Packet, frame *mdi.Reading, at place) {
	if !s.threads.take(p.Seq, p.LostBefore) || frame.Protocol == mdi.ProtocolRSCI {
		return // many receivers may report to one port
	}
	// Multiplexers that are merged by their frame counter make one stream.
	if frame.CounterModulus != 0 && (s.frame.Counter+uint64(s.lostSince)+1)%frame.CounterModulus == frame.Counter {
		return
	}
	d.findings.add(ruleSenders, at, func() string { return fmt.Sprintf("SEQ %d follows %d", p.Seq, s.seq) })
}
