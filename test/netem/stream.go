package netem

import (
	"errors"
	"time"
)

// A Stream is one direction of a link under TCP, which loses nothing and keeps the order.
// An outage stalls it. Only one goroutine may use a Stream at a time.
type Stream struct {
	bitsPerSecond float64
	delay         Impairment
	stalls        []*Schedule
	met           map[*Schedule]bool
	// These are of the latest bytes.
	departure, arrival time.Duration
}

// NewStream returns a Stream with the outages, rate and delay of c, which may have nothing else.
func (c Config) NewStream(seed uint64) (*Stream, error) {
	kept := Config{Outages: c.Outages, Rate: c.Rate, Delay: c.Delay, Jitter: c.Jitter}
	if len(c.Pattern) > 0 || c.String() != kept.String() {
		return nil, errors.New("TCP hides loss, damage and disorder")
	}
	s := &Stream{bitsPerSecond: c.Rate, delay: NewDelay(c.Delay, c.Jitter, seed), met: map[*Schedule]bool{}}
	for i, outage := range c.Outages {
		s.stalls = append(s.stalls, outage.Schedule(seed+uint64(i)<<32))
	}
	return s, nil
}

// Send returns when that many bytes have entered the link, and when they arrive. Calls
// come in order of time.
func (s *Stream) Send(now time.Duration, size int) (departure, arrival time.Duration) {
	s.departure = s.afterStalls(max(now, s.departure))
	if s.bitsPerSecond > 0 {
		s.departure += time.Duration(float64(8*size) * float64(time.Second) / s.bitsPerSecond)
	}
	s.arrival = max(s.arrival, s.delay.Apply(nil, Datagram{Time: s.departure})[0].Time)
	return s.departure, s.arrival
}

// Unmet returns the outages that have held up no bytes so far.
func (s *Stream) Unmet() (outages []Outage) {
	for _, stall := range s.stalls {
		if !s.met[stall] {
			outages = append(outages, stall.outage)
		}
	}
	return outages
}

// afterStalls returns the first time from t on that is in no stall. Stalls that overlap
// without end give a time that is far enough.
func (s *Stream) afterStalls(t time.Duration) time.Duration {
	const mostInARow = 1 << 16
	for range mostInARow {
		before := t
		for _, stall := range s.stalls {
			if start, end, ok := stall.From(t); ok && start <= t {
				t, s.met[stall] = end, true
			}
		}
		if t == before {
			break
		}
	}
	return t
}
