// Package fill decides which places in a stream get a filler, and keeps a real frame out
// of a place that has had one. It does no I/O and reads no clock.
package fill

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// MaxInARow is the largest limit of a Stream.
	MaxInARow = 1000
	// sameCycle is how far apart the stamps of frames with one counter can be, and the
	// frames still be one. DAB's counter comes round in twice that.
	sameCycle = time.Minute
)

// A Packet is what a Stream needs to know of one.
type Packet struct {
	af.Header
	Frame   mdi.Frame
	Address pft.Address
	Time    time.Time
	// Lost is how many packets are missing just before it.
	Lost int
}

// A Stream follows the packets that leave a receiver.
type Stream struct {
	limit int
	maker mdi.Filler
	// last is the packet that left last, and inARow counts the fillers up to it.
	last   Packet
	inARow int
	// closed means that no more fillers are to follow last.
	closed bool
	// filled has the places of the latest fillers, until the stream has gone past them.
	filled []mdi.Frame
}

// New returns a Stream that fills gaps of up to limit frames.
func New(limit int) *Stream { return &Stream{limit: limit, closed: true} }

// Period returns the time from the last frame to the next.
func (s *Stream) Period() time.Duration { return s.last.Frame.Period }

// Room returns how many more fillers may follow the last frame.
func (s *Stream) Room() int {
	if s.closed {
		return 0
	}
	return s.limit - s.inARow
}

// Pass takes note of a real packet that leaves.
func (s *Stream) Pass(p Packet, payload []byte) {
	if ahead, alike := timeline.FramesAhead(p.Frame, s.last.Frame); alike && ahead == 1 {
		s.filled = s.filled[:0]
	}
	s.last = p
	s.inARow = 0
	s.closed = p.Type != af.TypeTAG || p.Frame.CounterModulus == 0
	if !s.closed {
		s.maker.Follow(payload)
	}
}

// Taken reports whether a filler has left in a frame's place: with its counter, or for
// its air time.
func (s *Stream) Taken(frame mdi.Frame) bool {
	return slices.ContainsFunc(s.filled, func(filler mdi.Frame) bool {
		ahead, alike := timeline.FramesAhead(frame, filler)
		if frame.Time.IsZero() || filler.Time.IsZero() {
			return alike && ahead == 0
		}
		apart := frame.Time.Sub(filler.Time).Abs()
		return alike && (ahead == 0 && apart < sameCycle || apart < filler.Period/2)
	})
}

// Missing returns how many fillers belong in front of a packet. That is none if they
// would not close the gap: if it is too long, or a break in the counter or the stamps.
func (s *Stream) Missing(next Packet) int {
	last := s.last
	ahead, alike := timeline.FramesAhead(next.Frame, last.Frame)
	missing := int(min(max(ahead-1, 0), MaxInARow+1))
	if !alike || missing > min(s.Room(), next.Lost) || next.Frame.Period != last.Frame.Period {
		return 0
	}
	var none pft.Address
	if next.Address != last.Address && next.Address != none && last.Address != none {
		return 0
	}
	if !next.Frame.Time.IsZero() && !last.Frame.Time.IsZero() {
		expected := last.Frame.Time.Add(time.Duration(ahead) * s.Period())
		if next.Frame.Time.Sub(expected).Abs() >= s.Period() {
			return 0
		}
	}
	return missing
}

// Next returns the filler for the next place as an AF packet, which is the caller's.
// If none can be made, the rest of the gap stays open.
func (s *Stream) Next() (filler Packet, bytes []byte, ok bool) {
	payload, ok := s.maker.Next()
	if !ok {
		s.LeaveGap()
		return Packet{}, nil, false
	}
	filler = s.last
	filler.Frame, _ = mdi.Inspect(payload)
	filler.Seq++
	filler.Time = filler.Time.Add(s.Period())
	filler.Lost = 0
	bytes, _ = af.Packet{Header: filler.Header, Payload: payload}.Append(nil) // the header has been valid
	s.last = filler
	s.inARow++
	s.filled = append(s.filled[max(len(s.filled)-s.limit+1, 0):], filler.Frame)
	return filler, bytes, true
}

// LeaveGap has no more fillers follow the last frame.
func (s *Stream) LeaveGap() { s.closed = true }
