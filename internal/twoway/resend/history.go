package resend

import (
	"time"

	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	maxHistoryBytes = 32 << 20
	// unitCost and packetCost are the memory that each takes besides its bytes.
	unitCost   = 48
	packetCost = 160
	// minStall is the shortest silence that may be a stall rather than pacing.
	minStall = 50 * time.Millisecond
)

// A History is what an output has lately sent.
type History struct {
	run          uint32
	begun        bool
	anyWhole     bool   // a packet has been sent in full, so span is known
	newest, last uint16 // the highest number begun, and the highest sent in full
	packets      map[uint16]*sent
	queue        reuse.Queue[*sent]
	bytes        int
	packetSize   int // about that of the latest packet, in all its units
	span         peak[time.Duration]

	added   time.Time           // the latest unit
	pause   peak[time.Duration] // between units
	resumed time.Time           // after the latest stall

	spareUnits   reuse.Buffers
	sparePackets reuse.Objects[sent]
}

type sent struct {
	number uint16
	geometry
	began  time.Time
	units  [][]byte
	enough []int // fragments that suffice, once someone has asked
	bytes  int
}

// NewHistory returns an empty History. The seed should be random, so that
// receivers can tell a restart.
func NewHistory(seed uint32) *History { return &History{run: seed, packets: map[uint16]*sent{}} }

// Add keeps a copy of a fragment or a bare AF packet that has just been sent.
// The fragments of a packet come in order.
func (h *History) Add(now time.Time, datagram []byte) {
	u, ok := parseUnit(datagram)
	if !ok {
		return
	}
	h.notePause(now)
	if u.Index == 0 {
		p := h.sparePackets.Get()
		*p = sent{number: u.Pseq, geometry: u.geometry(), began: now, units: p.units[:0], bytes: packetCost}
		h.begin(p)
		h.packetSize = u.Count * len(datagram)
	}
	p := h.packets[u.Pseq]
	if p == nil || u.Index != len(p.units) {
		return
	}
	p.units = append(p.units, h.spareUnits.Clone(datagram))
	p.bytes += len(datagram) + unitCost
	h.bytes += len(datagram) + unitCost
	if !p.began.Before(h.resumed) {
		h.span.rotate(now)
		h.span.current = max(h.span.current, now.Sub(p.began))
	}
	if len(p.units) == p.count && seqnum.Ahead(p.number, h.last) > 0 {
		h.last = p.number
		h.anyWhole = true
	}
	h.trim(now)
}

// notePause watches for a stall. The packets that one has cut in two say nothing of
// the span, and receivers would wait that long before asking for the next.
func (h *History) notePause(now time.Time) {
	if !h.added.IsZero() {
		pause := now.Sub(h.added)
		if usual := h.pause.value(); (h.anyWhole || usual > 0) && pause > 2*usual+minStall {
			h.resumed = now
		}
		h.pause.rotate(now)
		h.pause.current = max(h.pause.current, pause)
	}
	h.added = now
}

func (h *History) begin(p *sent) {
	overtaken := p.count > 1 && h.packets[p.number] == nil && seqnum.Follows(h.newest, p.number, seqnum.Reorder)
	switch {
	case h.begun && seqnum.Follows(p.number, h.newest, seqnum.MaxGap):
		h.newest = p.number
	case !h.begun || !overtaken:
		h.run = max(h.run+1, 1)
		h.begun = true
		h.newest = p.number
		h.last = p.number - 1
		h.queue = reuse.Queue[*sent]{}
		h.bytes = 0
		clear(h.packets)
	}
	h.packets[p.number] = p
	h.queue.Push(p)
	h.bytes += p.bytes
}

func (h *History) trim(now time.Time) {
	for h.queue.Len() > 0 {
		p := h.queue.Items()[0]
		if h.bytes <= maxHistoryBytes && now.Sub(p.began) <= maxAge && h.newest-p.number < maxPackets {
			return
		}
		delete(h.packets, p.number)
		h.bytes -= p.bytes
		h.recycle(h.queue.Pop())
	}
}

func (h *History) recycle(p *sent) {
	const ordinaryUnits = 128 // one huge packet is not to pin its list for ever
	for _, unit := range p.units {
		h.spareUnits.Put(unit)
	}
	clear(p.units)
	if cap(p.units) <= ordinaryUnits {
		h.sparePackets.Put(p)
	}
}

// sufficient returns the fragments to send for the whole packet.
func (p *sent) sufficient() []int {
	if p.enough == nil {
		p.enough = p.needed(make([]bool, p.count), 0)
	}
	return p.enough
}

// A peak is a figure for the present second and the one before.
type peak[T int | time.Duration] struct {
	current, previous T
	since             time.Time
}

// rotate starts a new second, if the present one is over.
func (p *peak[T]) rotate(now time.Time) {
	if now.Sub(p.since) >= time.Second {
		p.current, p.previous, p.since = 0, p.current, now
	}
}

func (p *peak[T]) value() T { return max(p.current, p.previous) }
