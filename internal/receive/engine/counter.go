package engine

import (
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

// A counterKey maps frame counters, which wrap at 5,000 in EDI, to numbers that
// wrap at 16 bits like SEQ.
type counterKey struct {
	frame  mdi.Frame
	number uint16
}

func (k counterKey) of(frame mdi.Frame) uint16 {
	if ahead, ok := timeline.FramesAhead(frame, k.frame); ok {
		// A far jump of a 32-bit counter must not look like a near one.
		const far = 1 << 14
		if ahead > far || ahead < -far {
			return k.number + far + uint16(ahead)%(2*far)
		}
		return k.number + uint16(ahead)
	}
	return uint16(frame.Counter)
}

// A counterHistory has the digests of one input's recent packets. Between inputs
// the counter alone makes a duplicate, so only this shows a restart to a recent one.
type counterHistory [1024]record

// numberOf returns what a packet is ordered by.
func (m *merger) numberOf(p pft.Packet) uint16 {
	if m.config.ByCounter {
		if frame := delivery.FrameOf(p); frame.CounterModulus != 0 {
			return m.counter.of(frame)
		}
	}
	return p.Header.Seq
}

func (m *merger) keyByCounter(w *waiter) {
	frame := delivery.FrameOf(w.Packet)
	if frame.CounterModulus == 0 {
		m.stats.NoCounter++
		return
	}
	if w.in.counted == nil {
		w.in.counted = &counterHistory{}
	}
	earlier := &w.in.counted[int(w.number)%len(w.in.counted)]
	w.renumbered = earlier.delivered && earlier.seq == w.number && earlier.digest != w.digest
	*earlier, w.digest = w.record(), 0
}

// followCounter is told of each packet that the orderer has taken.
func (m *merger) followCounter(l *lane, w *waiter, restarted bool) {
	if frame := delivery.FrameOf(w.Packet); frame.CounterModulus != 0 && !w.stray {
		m.counter = counterKey{frame, w.number}
	}
	if !restarted {
		return
	}
	// The old run's counters would make duplicates of the new one's packets.
	ofOldRun := w.in.counted
	m.forgetRun(l)
	if ofOldRun == nil {
		return
	}
	// The two packets that have shown the restart are of the new run.
	w.in.counted = &counterHistory{}
	for _, number := range [...]uint16{l.first, w.number} {
		at := int(number) % len(ofOldRun)
		w.in.counted[at] = ofOldRun[at]
	}
}
