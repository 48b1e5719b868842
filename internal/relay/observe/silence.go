package observe

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/relay"
)

// deadAfter is by how much a silence must exceed two of the feed's usual intervals. It
// allows for a connection to be made.
const deadAfter = 2 * time.Second

// silences finds the longest time in which a live feed brought no packet.
type silences struct {
	first, last time.Time
	packets     int64
	// longest is that between two packets.
	longest time.Duration
}

func (s *silences) add(arrival time.Time) {
	if s.packets == 0 {
		s.first, s.last = arrival, arrival
	}
	s.packets++
	if arrival.After(s.last) {
		s.longest, s.last = max(s.longest, arrival.Sub(s.last)), arrival
	}
}

// dead returns the longest silence, or zero if a working feed could have had it. It counts
// the time from the run's start and to its end, unless those are zero.
func (s *silences) dead(start, end time.Time) time.Duration {
	longest := s.longest
	if !start.IsZero() {
		longest = max(longest, s.first.Sub(start))
	}
	if !end.IsZero() {
		longest = max(longest, end.Sub(s.last))
	}
	usual := (s.last.Sub(s.first) - s.longest) / time.Duration(max(s.packets-2, 1))
	if s.packets == 0 || longest <= deadAfter+2*usual {
		return 0
	}
	return longest
}

// A silenceWatch knows which silences of a run are the feed's fault.
type silenceWatch struct {
	silences
	run     *relay.Run
	started time.Time
	// stopped is when the end was asked for. What is held for release leaves after that.
	stopped atomic.Pointer[time.Time]
}

func watchSilence(r *relay.Run) *silenceWatch {
	w := &silenceWatch{run: r, started: time.Now()}
	context.AfterFunc(r.Ending.Asked, func() { w.stopped.Store(new(time.Now())) })
	return w
}

func (w *silenceWatch) judge() time.Duration {
	j := w.run.Job()
	if !j.LiveInput() {
		return 0
	}
	var start, end time.Time
	// Without --for, an analysis may wait for its sender.
	if j.For != 0 && j.LiveLink() {
		start = w.started
	}
	if w.run.Ending.Asked.Err() != nil && (j.Count == 0 || w.packets < j.Count) {
		w.stopped.CompareAndSwap(nil, new(time.Now()))
		end = *w.stopped.Load()
	}
	if !j.LiveLink() {
		w.longest = 0 // a pipe may bring a recording, at any pace
	}
	return w.dead(start, end)
}
