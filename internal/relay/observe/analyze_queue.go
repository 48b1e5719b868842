package observe

import (
	"github.com/dcp/dcp/internal/inspect/analyze"
	"github.com/dcp/dcp/pkg/transport"
)

// A batch is handed on when it has this many bytes, or this many units.
const (
	batchBytes = 128 << 10
	batchUnits = 1024
)

// A unitQueue takes the analysis of units to a goroutine of its own, so that
// checking the parity does not hold up the receiver.
type unitQueue struct {
	filling     *unitBatch
	full, empty chan *unitBatch
}

type unitBatch struct {
	bytes  []byte
	inputs []int
	units  []analyze.Unit
}

func newUnitQueue(analyzer *analyze.Analyzer) *unitQueue {
	const batches = 8
	q := &unitQueue{filling: &unitBatch{}, full: make(chan *unitBatch, batches), empty: make(chan *unitBatch, batches)}
	for range batches - 1 {
		q.empty <- &unitBatch{}
	}
	go func() {
		defer close(q.empty)
		for b := range q.full {
			for i, u := range b.units {
				analyzer.Unit(b.inputs[i], u)
			}
			b.bytes, b.inputs, b.units = b.bytes[:0], b.inputs[:0], b.units[:0]
			q.empty <- b
		}
	}()
	return q
}

// add copies the units. It waits only when all batches are full.
func (q *unitQueue) add(input int, units []transport.Unit) {
	for _, u := range units {
		b := q.filling
		b.bytes, b.inputs = append(b.bytes, u.Bytes...), append(b.inputs, input)
		b.units = append(b.units, analyze.Unit{Bytes: b.bytes[len(b.bytes)-len(u.Bytes):], Time: u.Time, Peer: u.Peer})
		if len(b.bytes) >= batchBytes || len(b.units) == batchUnits {
			q.full <- b
			q.filling = <-q.empty
		}
	}
}

// close returns when the analyzer has seen every unit.
func (q *unitQueue) close() {
	q.full <- q.filling
	close(q.full)
	for open := true; open; {
		_, open = <-q.empty
	}
}
