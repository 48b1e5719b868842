package engine

import (
	"math/bits"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

// A path is what a merger has learnt of one input.
type path struct {
	since       uint64 // the merger's arrivals when the input was added
	heard       time.Time
	lastWhole   time.Time
	anyPacket   bool
	firstStream pft.Address
	lag         lag

	// last is the number of its last packet. jumped means that its numbers have
	// broken off, and the stream has not followed yet.
	last              uint16
	anyNumber, jumped bool
	// provenPath means that it has brought the same packet as another input, and
	// differing counts the packets since then that contradicted another's.
	provenPath bool
	differing  int

	counted *counterHistory

	senders    []*sender
	signers    []*sender
	lastSender *sender
	ranks      int // how many senders have shared a PFT address, at most
	// frames means that it has brought MDI or EDI, and otherPayload anything else.
	frames, otherPayload bool
	lastGood             time.Time // when it last brought a packet of its feed
}

func (p *path) noteNumber(number uint16) {
	p.jumped = p.jumped || p.anyNumber && !seqnum.Follows(number, p.last, seqnum.MaxGap)
	p.last, p.anyNumber = number, true
}

// An inputSet has a bit for each input number.
type inputSet uint64

func (s inputSet) has(in *input) bool { return s>>in.number&1 != 0 }
func (s *inputSet) add(in *input)     { *s |= 1 << in.number }

// copies is what the paths have brought of one packet.
type copies struct {
	record
	arrival uint64
	ready   time.Time
	// first is the earliest copy that one input gave alone, without its bytes.
	first pft.Packet
	whole inputSet

	delivery.Copies
	delivered bool
	// outcomeRoom spares two or three paths an allocation for Outcomes.
	outcomeRoom [3]*pft.Outcome
}

// A copyLog has the copies of the packets that are remembered. A merger with one
// input leaves it empty.
type copyLog struct {
	byPacket map[record]*copies
	byAge    []*copies
	closed   int // how many of byAge are closed
	batch    reuse.Batch[copies]
}

// noteCopy enters a packet in the log, and reports whether to count it if it
// is a duplicate. One that pooling gave was never sent as a copy of its own.
func (m *merger) noteCopy(w *waiter) (sentAsCopy bool) {
	in := w.in
	if len(m.inputs) == 1 {
		in.stats.Whole++
		return true
	}
	key := w.record()
	c := m.copyLog.byPacket[key]
	if c == nil || w.renumbered && c.whole.has(in) {
		c = m.copyLog.batch.New()
		*c = copies{record: key, arrival: w.arrival, ready: m.now}
		c.Outcomes = c.outcomeRoom[:0]
		m.copyLog.byPacket[key], m.copyLog.byAge = c, append(m.copyLog.byAge, c)
	}
	w.copies = c
	if c.whole.has(in) {
		return !w.Pooled
	}
	if w.Outcome == nil {
		c.WithoutFEC = true
	} else if len(c.Outcomes) < MaxInputs {
		c.Outcomes = append(c.Outcomes, w.Outcome)
	}
	if w.Pooled {
		in.lag.notePooled(w.Ready.Sub(w.Time), m.now)
		in.provenPath = true
		return false
	}

	in.stats.Whole++
	others := c.whole
	c.whole.add(in)
	if others == 0 {
		c.first, c.first.Bytes = w.Packet, nil
		return false
	}
	m.compare(c, w)
	return true
}

// compare learns what two copies of a packet tell about their paths.
func (m *merger) compare(c *copies, w *waiter) {
	first := m.input(c.first.Input)
	if !w.Ready.IsZero() && !c.first.Ready.IsZero() {
		behind := w.Ready.Sub(c.first.Ready)
		w.in.lag.note(behind, m.now)
		if bits.OnesCount64(uint64(c.whole)) == 2 {
			first.lag.note(-behind, m.now)
		}
	}
	for _, in := range [...]*input{first, w.in} {
		in.provenPath = true
		m.setDiffering(in, 0)
	}
	m.pool.Align(c.first, w.Packet)
}

// settleCopies closes and forgets the log's entries that have had their time, or all.
func (m *merger) settleCopies(which extent) {
	older := func(c *copies, live time.Duration, offline uint64) bool {
		if m.config.Offline {
			return which == everything || m.arrivals-c.arrival > offline*uint64(len(m.inputs))
		}
		return which == everything || m.now.Sub(c.ready) >= live
	}
	log := &m.copyLog
	for ; log.closed < len(log.byAge); log.closed++ {
		c := log.byAge[log.closed]
		if !c.Intact() && !older(c, m.wait, seqnum.Reorder) {
			break
		}
		c.Closed = true
	}
	for len(log.byAge) > timeline.MaxRemembered || len(log.byAge) > 0 && older(log.byAge[0], m.memorySpan(), offlineMemory) {
		c := log.byAge[0]
		log.byAge[0], log.byAge, log.closed = nil, log.byAge[1:], max(log.closed-1, 0)
		c.Closed = true
		if log.byPacket[c.record] == c {
			delete(log.byPacket, c.record)
		}
		if c.delivered {
			m.credit(c)
		}
	}
}

func (m *merger) closingDeadline() tick {
	if log := &m.copyLog; log.closed < len(log.byAge) {
		return tick(log.byAge[log.closed].ready.Sub(m.epoch) + m.wait)
	}
	return never
}

// credit counts a delivered packet for or against each path.
func (m *merger) credit(c *copies) {
	if c.whole == 0 {
		m.stats.Pooled++
	}
	for _, in := range m.inputs {
		// At the end of a run, a slow path's last copies are still on their way.
		onItsWay := !m.config.Offline && m.now.Sub(c.ready) < in.lag.peak() && m.now.Sub(in.heard) < feederTimeout
		switch {
		case c.arrival <= in.since:
		case c.whole == 1<<in.number:
			in.stats.Alone++
		case m.config.Offline && !in.provenPath: // files that share no packet follow each other
		case !c.whole.has(in) && !onItsWay:
			in.stats.Lost++
		}
	}
}
