package inet

import (
	"bytes"
	"slices"
	"time"
)

const (
	// A gap is given up when this much lies behind it, or after this long.
	maxHeldBytes, maxHeldSegments, gapWait = 4 << 20, 4096, 10 * time.Second
	// Without a handshake, the earliest of the first segments is the start.
	firstSegments, firstWait = 16, 200 * time.Millisecond
)

type segment struct {
	seq   uint32
	bytes []byte
	at    time.Time
}

// A Stream puts one direction of a TCP connection in order. The library's assembler
// cannot bound its connections, nor begin without a handshake unless it is flushed.
type Stream struct {
	// OnBytes gets each byte once, as a view. OnGap precedes those that follow a loss.
	OnBytes func(b []byte, at time.Time)
	OnGap   func()

	started bool
	first   uint32 // behind the SYN
	next    uint32
	held    []segment
	size    int
	latest  time.Time
}

// Held returns how many bytes wait behind a gap.
func (s *Stream) Held() int { return s.size }

// Restarts reports whether p begins another connection between the same ports.
func (s *Stream) Restarts(p Packet) bool { return p.SYN && s.started && p.Seq+1 != s.first }

// Add takes a segment that was captured at the given time.
func (s *Stream) Add(p Packet, at time.Time) {
	if p.SYN {
		p.Seq++
		if !s.started {
			s.started, s.first, s.next = true, p.Seq, p.Seq
		}
	}
	switch {
	case len(p.Payload) == 0:
	case s.started && distance(s.next, p.Seq) <= 0:
		s.pass(segment{p.Seq, p.Payload, at})
	default:
		s.hold(segment{p.Seq, p.Payload, at})
	}
	for len(s.held) > 0 && s.isDue(at) {
		s.passHeld()
	}
}

// End gives up every gap.
func (s *Stream) End() {
	for len(s.held) > 0 {
		s.passHeld()
	}
}

func distance(from, to uint32) int { return int(int32(to - from)) }

func (s *Stream) hold(next segment) {
	i, known := slices.BinarySearchFunc(s.held, next.seq, func(h segment, seq uint32) int { return distance(seq, h.seq) })
	if known && len(s.held[i].bytes) >= len(next.bytes) {
		return
	}
	next.bytes = bytes.Clone(next.bytes)
	s.held = slices.Insert(s.held, i, next)
	s.size += len(next.bytes)
}

func (s *Stream) isDue(now time.Time) bool {
	waited := now.Sub(s.held[0].at)
	if !s.started {
		return len(s.held) >= firstSegments || waited >= firstWait
	}
	return distance(s.next, s.held[0].seq) <= 0 || s.size > maxHeldBytes || len(s.held) > maxHeldSegments || waited >= gapWait
}

func (s *Stream) passHeld() {
	h := s.held[0]
	s.held[0] = segment{}
	s.held = s.held[1:]
	s.size -= len(h.bytes)
	switch {
	case !s.started:
		s.started, s.first, s.next = true, h.seq, h.seq
	case distance(s.next, h.seq) > 0:
		s.OnGap()
		s.next = h.seq
	}
	s.pass(h)
}

func (s *Stream) pass(h segment) {
	if known := s.next - h.seq; known < uint32(len(h.bytes)) {
		s.next = h.seq + uint32(len(h.bytes))
		// Bytes that have waited for a retransmission reached their reader only with it.
		if h.at.After(s.latest) {
			s.latest = h.at
		}
		s.OnBytes(h.bytes[known:], s.latest)
	}
}
