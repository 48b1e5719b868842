package udp

import (
	"math"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/send/spread"
)

// longestNap is how long a new packet may lie unseen while the sink waits for a fragment.
const longestNap = 3 * time.Millisecond

// A spreadSink is a udpSink with spread=.
type spreadSink struct {
	*udpSink
	spreader *spread.Spreader
	due      []spread.Fragment
	// incomplete has the unfinished packets of which a fragment was not sent.
	incomplete map[uint64]bool
	recycle    func([]byte)
}

var _ endpoint.PacedSink = (*spreadSink)(nil)

func newSpreadSink(s *udpSink) *spreadSink {
	return &spreadSink{udpSink: s, spreader: spread.New(s.address.Spreading), incomplete: map[uint64]bool{}}
}

func (s *spreadSink) Pace(box *endpoint.Outbox, hurry <-chan struct{}, recycle func([]byte)) {
	s.recycle = recycle
	news, timer := box.Watch(), time.NewTimer(math.MaxInt64)
	defer timer.Stop()
	var napper *napper
	if s.network == nil { // a stand-in may have a clock of its own
		napper = newNapper()
	}
	defer napper.close()
	for hurried := false; ; {
		now, finished := time.Now(), false
		for !s.spreader.Full() {
			b, ok, last := box.Poll()
			finished = last
			if !ok {
				break
			}
			s.spreader.Add(now, b.Bytes, b.UnitSize, b.Period)
		}
		full := s.spreader.Full()
		if hurried {
			s.emit(s.spreader.Flush(s.due[:0]))
		} else {
			s.emit(s.spreader.Due(s.due[:0], now))
		}

		deadline, waiting := s.spreader.Deadline()
		switch {
		case waiting && napper != nil && time.Until(deadline) <= longestNap:
			napper.nap(time.Until(deadline))
			hurried = isClosed(hurry)
			continue
		case waiting:
			timer.Reset(time.Until(deadline))
		case finished:
			return
		case full:
			continue
		}
		select {
		case <-news:
		case <-timer.C:
		case <-hurry:
			hurried = true
		}
	}
}

func (s *spreadSink) emit(due []spread.Fragment) {
	if len(due) == 0 {
		return
	}
	s.units = s.units[:0]
	for _, f := range due {
		s.units = append(s.units, f.Bytes)
	}
	whole := s.send(s.units)
	var packets, bytes uint64
	dropped := 0
	for _, f := range due {
		bytes += uint64(len(f.Bytes))
		if f.Last {
			s.recycle(f.Spent)
		}
		switch {
		case !f.Last && !whole:
			s.incomplete[f.Packet] = true
		case !f.Last:
		case whole && !s.incomplete[f.Packet]:
			packets++
		default:
			dropped++
			delete(s.incomplete, f.Packet)
		}
	}
	s.out.CountDropped(dropped, "")
	if whole {
		s.out.Tally(packets, uint64(len(due)), bytes)
	}
	clear(due)
	s.due = due
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
