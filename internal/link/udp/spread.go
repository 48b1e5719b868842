package udp

import (
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/timer"
	"github.com/dcp/dcp/internal/send/spread"
)

// A spreadSink is a udpSink with spread=. The writer schedules each packet and the timer sends
// its fragments, so no goroutine is woken only to pass them on.
type spreadSink struct {
	*udpSink
	box     *endpoint.Outbox
	timer   *timer.Timer
	recycle func([]byte)

	// sending guards the next two. It is taken before mu.
	sending sync.Mutex
	due     []spread.Fragment
	// incomplete has the unfinished packets of which a fragment was not sent.
	incomplete map[uint64]bool

	// mu is never held while the socket is written.
	mu       sync.Mutex
	spreader *spread.Spreader
	// armed is what the timer is set to, or zero.
	armed   time.Time
	hurried bool
}

var _ endpoint.PacedSink = (*spreadSink)(nil)

func newSpreadSink(s *udpSink) *spreadSink {
	return &spreadSink{udpSink: s, spreader: spread.New(s.address.Spreading), incomplete: map[uint64]bool{}}
}

func (s *spreadSink) Pace(box *endpoint.Outbox, hurry <-chan struct{}, recycle func([]byte)) {
	s.box, s.recycle = box, recycle
	done := make(chan struct{})
	finish := sync.OnceFunc(func() { close(done) })
	s.timer = timer.New(s.network != nil, func() {
		if s.sendDue() {
			finish()
		}
	})
	defer s.timer.Close()
	box.Watch(s.schedule)
	s.schedule()
	select {
	case <-done:
	case <-hurry:
		s.mu.Lock()
		s.hurried = true
		s.mu.Unlock()
		s.schedule()
		<-done
	}
}

// schedule takes what the box has, and sets the timer.
func (s *spreadSink) schedule() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	finished := s.admit(now)
	next, waiting := s.spreader.Deadline()
	switch {
	case s.hurried || finished && !waiting:
		next = now
	case !waiting:
		return
	}
	if s.armed.IsZero() || next.Before(s.armed) {
		s.armed = next
		s.timer.Reset(next.Sub(now))
	}
}

// admit needs mu. It reports whether no packet will ever come.
func (s *spreadSink) admit(now time.Time) (finished bool) {
	for !s.spreader.Full() {
		b, ok, finished := s.box.Poll()
		if !ok {
			return finished
		}
		s.spreader.Add(now, b.Bytes, b.UnitSize, b.Period)
	}
	return false
}

// sendDue reports whether it has sent the last fragment of the stream.
func (s *spreadSink) sendDue() (over bool) {
	s.sending.Lock()
	defer s.sending.Unlock()
	due, over := s.takeDue()
	s.emit(due)
	if !over {
		s.schedule()
	}
	return over
}

func (s *spreadSink) takeDue() (due []spread.Fragment, last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.armed = time.Time{}
	finished := s.admit(now)
	if s.hurried {
		due = s.spreader.Flush(s.due[:0])
	} else {
		due = s.spreader.Due(s.due[:0], now)
	}
	packets, _ := s.spreader.Held()
	return due, finished && packets == 0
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
