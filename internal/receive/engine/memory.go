package engine

import (
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/reuse"
)

// A record is a packet that was delivered, or a number that was given up.
type record struct {
	seq       uint16
	delivered bool
	digest    uint64
}

// key is as good as the record, since a digest is random or zero, and is far
// quicker to look up.
func (r record) key() uint64 { return r.digest + uint64(r.seq) }

type datedRecord struct {
	record
	at tick
}

// A memory tells duplicate and late packets from new ones.
type memory struct {
	span    tick
	records map[uint64]tick
	byAge   reuse.Queue[datedRecord]
	// givenUpInRun is emptied at a restart: what earlier runs gave up says
	// nothing about its numbers.
	givenUpInRun map[uint16]tick
}

func newMemory(span tick) memory {
	return memory{span: span, records: map[uint64]tick{}, givenUpInRun: map[uint16]tick{}}
}

func (m *memory) delivered(w *waiter) bool {
	_, found := m.records[w.record().key()]
	return found
}

func (m *memory) givenUp(seq uint16) bool {
	_, found := m.givenUpInRun[seq]
	return found
}

func (m *memory) noteDelivered(w *waiter, now tick) {
	r := w.record()
	m.records[r.key()] = now
	delete(m.givenUpInRun, w.number)
	m.remember(r, now)
}

func (m *memory) noteGivenUp(seq uint16, now tick) {
	m.givenUpInRun[seq] = now
	m.remember(record{seq: seq}, now)
}

func (m *memory) forgetGivenUp() { clear(m.givenUpInRun) }

func (m *memory) forgetDelivered() { clear(m.records) }

func (m *memory) remember(r record, now tick) {
	m.byAge.Push(datedRecord{r, now})
	m.expire(now)
}

func (m *memory) expire(now tick) {
	for m.byAge.Len() > timeline.MaxRemembered || m.byAge.Len() > 0 && now-m.byAge.Items()[0].at > m.span {
		old := m.byAge.Pop()
		// A later entry may have renewed the record.
		if old.delivered && m.records[old.key()] == old.at {
			delete(m.records, old.key())
		} else if !old.delivered && m.givenUpInRun[old.seq] == old.at {
			delete(m.givenUpInRun, old.seq)
		}
	}
}
