package engine

import (
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

// minWaitingBytes is the memory for packets behind gaps, unless two of the
// largest packets need more.
const minWaitingBytes = 64 << 20

// giveUpOverdue gives up gaps that have had their time, or that hold up more
// packets than there is room for.
func (m *merger) giveUpOverdue() {
	for l := m.overdue(); l != nil; l = m.overdue() {
		now := m.tickOf(l)
		// From a file, unproven repairs hold up the packets behind them anyway.
		if !l.offline && m.concede(l) {
			continue
		}
		if first := l.held.at(l.next); !l.offline && !l.started && first != nil {
			// Those that the start has waited for in vain are late from now on.
			for back := m.pool.Earlier(first.Packet); back > 0; back-- {
				l.memory.noteGivenUp(l.next-uint16(back), now)
			}
		}
		l.giveUpFirstGap(now)
	}
}

// overdue returns a lane that has to give up its oldest gap, or nil.
func (m *merger) overdue() *lane {
	longest := m.longestWaiting()
	if longest == nil || longest.deadline() <= m.tickOf(longest) {
		return longest
	}
	for _, l := range m.lanes {
		if l.overfull() || l.deadline() <= m.tickOf(l) {
			return l
		}
	}
	if m.waitingBytes() > m.maxWaitingBytes() {
		return longest
	}
	return nil
}

func (m *merger) maxWaitingBytes() int { return max(minWaitingBytes, 2*m.config.MaxPacket) }

func (m *merger) waitingBytes() (bytes int) {
	for _, l := range m.lanes {
		bytes += l.bytes + l.candidates.bytes
	}
	return bytes
}

// concede fills the gap before the lane's most urgent packet with unproven repairs,
// and reports whether there were any.
func (m *merger) concede(l *lane) bool {
	before := l.urgent().number
	m.pool.Concede(func(p pft.Packet) bool {
		number := m.claimedNumber(p)
		return seqnum.Ahead(number, before) < 0 && m.findLane(&p) == l && l.inRun(number)
	})
	packets := m.pool.Collect(m.decoded[:0], m.now)
	m.order(packets)
	return len(packets) > 0
}

// closeIdleLanes is for files, where a lane's clock is its own packets. Without
// it, the tail of a stream that has ended would leave at the end of the file.
func (m *merger) closeIdleLanes() {
	for _, l := range m.lanes {
		if m.arrivals-l.used >= seqnum.Reorder {
			l.giveUpAll(l.clock)
		}
	}
}

func (m *merger) longestWaiting() (longest *lane) {
	for _, l := range m.lanes {
		if w := l.oldest(); w != nil && (longest == nil || w.arrival < longest.oldest().arrival) {
			longest = l
		}
	}
	return longest
}

// BehindGap returns the first packet that waits behind an open gap of the stream that
// is delivered, and how many are missing in front of it. Its bytes stay the engine's.
func (e *Engine) BehindGap() (packet pft.Packet, missing int, ok bool) {
	for _, m := range e.mergers {
		if e.failover != nil && m.inputs[0].number != e.failover.State().Active {
			continue
		}
		for _, l := range m.lanes {
			for ahead := range l.span() + 1 {
				if w := l.held.at(l.next + uint16(ahead)); w != nil {
					return w.Packet, l.lost + ahead, true
				}
			}
		}
	}
	return pft.Packet{}, 0, false
}
