package spread

import (
	"cmp"
	"container/heap"
	"time"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// A Spreader is full at maxBytes or maxPackets, which a receiver can hold in
	// reassembly with room to spare.
	maxBytes   = 16 << 20
	maxPackets = 8192
	// A caller that is more than stall late gets what it has missed at
	// catchUpSpeed times the usual rate, and not in one burst.
	stall        = 50 * time.Millisecond
	catchUpSpeed = 2
)

// A Fragment is one datagram whose time has come.
type Fragment struct {
	// Bytes is a part of what Add was given.
	Bytes []byte
	// Packet counts the calls of Add, from 0.
	Packet uint64
	// Last says that the packet is finished with this fragment.
	Last bool
	// Spent, in the last fragment, is all that Add was given, which is free once that is sent.
	Spent []byte
}

type packet struct {
	whole, rest           []byte
	number                uint64
	unitSize, count, sent int
	start, due            time.Time
	span                  time.Duration
}

func (p *packet) schedule() { p.due = p.start.Add(share(p.span, p.sent+1, p.count)) }

// A Spreader sends fragment i of n at (i+1)/n of the span after its packet came.
// Every packet so ends one span after it came, whatever its size, and packets end
// in order. A Spreader is not safe for concurrent use.
type Spreader struct {
	setting Setting
	meter   meter
	waiting schedule
	added   uint64
	bytes   int
	lastEnd time.Time
	spare   reuse.Objects[packet]
	// The last stall left the schedule at stalled, and was noticed at resumed.
	stalled, resumed time.Time
}

// New returns an empty Spreader.
func New(setting Setting) *Spreader { return &Spreader{setting: setting} }

// Add takes the fragments of one packet, back to back, each but the last of
// unitSize bytes, and keeps them until they are due. A unitSize of zero means one
// fragment. A period of zero stands for the measured time between packets.
func (s *Spreader) Add(now time.Time, fragments []byte, unitSize int, period time.Duration) {
	period = cmp.Or(period, s.meter.observe(now))
	p := s.spare.Get()
	*p = packet{whole: fragments, rest: fragments, number: s.added, unitSize: cmp.Or(unitSize, len(fragments), 1), start: now}
	p.count = max((len(fragments)+p.unitSize-1)/p.unitSize, 1)
	// When the period shrinks, a packet must not overtake those before it.
	p.span = max(s.setting.Span(period), s.lastEnd.Sub(now))
	p.schedule()
	heap.Push(&s.waiting, p)
	s.added++
	s.bytes += len(fragments)
	s.lastEnd = now.Add(p.span)
}

// Due appends the fragments whose time has come to dst, in the order to send
// them. Call it after Add, and whenever the Deadline has come.
func (s *Spreader) Due(dst []Fragment, now time.Time) []Fragment {
	if len(s.waiting) > 0 {
		if due := s.waiting[0].due; now.Sub(due) > stall && s.timeFor(due).Equal(due) {
			s.stalled, s.resumed = due, now
		}
	}
	for len(s.waiting) > 0 && !s.timeFor(s.waiting[0].due).After(now) {
		dst = append(dst, s.next())
	}
	return dst
}

// Flush appends all that is left to dst.
func (s *Spreader) Flush(dst []Fragment) []Fragment {
	for len(s.waiting) > 0 {
		dst = append(dst, s.next())
	}
	return dst
}

// Deadline tells when the next fragment is due. ok is false if there is none.
func (s *Spreader) Deadline() (deadline time.Time, ok bool) {
	if len(s.waiting) == 0 {
		return time.Time{}, false
	}
	return s.timeFor(s.waiting[0].due), true
}

// Held returns how many packets are unfinished, and their bytes that are left.
func (s *Spreader) Held() (packets, bytes int) { return len(s.waiting), s.bytes }

// Full reports that the caller should add nothing until more has left.
func (s *Spreader) Full() bool { return s.bytes >= maxBytes || len(s.waiting) >= maxPackets }

// timeFor puts a due time off while the Spreader catches up.
func (s *Spreader) timeFor(due time.Time) time.Time {
	if !s.resumed.IsZero() {
		if late := s.resumed.Add(due.Sub(s.stalled) / catchUpSpeed); late.After(due) {
			return late
		}
	}
	return due
}

func (s *Spreader) next() Fragment {
	p := s.waiting[0]
	size := min(p.unitSize, len(p.rest))
	p.sent++
	f := Fragment{Bytes: p.rest[:size:size], Packet: p.number, Last: p.sent == p.count}
	p.rest = p.rest[size:]
	s.bytes -= size
	if f.Last {
		heap.Pop(&s.waiting)
		f.Spent = p.whole
		*p = packet{}
		s.spare.Put(p)
	} else {
		p.schedule()
		heap.Fix(&s.waiting, 0)
	}
	return f
}

// A schedule is a heap of packets by their next fragment.
type schedule []*packet

func (s schedule) Len() int      { return len(s) }
func (s schedule) Swap(i, j int) { s[i], s[j] = s[j], s[i] }

func (s schedule) Less(i, j int) bool {
	return cmp.Or(s[i].due.Compare(s[j].due), cmp.Compare(s[i].number, s[j].number)) < 0
}

func (s *schedule) Push(x any) {
	p, _ := x.(*packet)
	*s = append(*s, p)
}

func (s *schedule) Pop() any {
	last := len(*s) - 1
	p := (*s)[last]
	(*s)[last], *s = nil, (*s)[:last]
	return p
}
