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
func (e *Engine) giveUpOverdue() {
	for l := e.overdue(); l != nil; l = e.overdue() {
		now := e.tickOf(l)
		// From a file, unproven repairs hold up the packets behind them anyway.
		if !l.offline && e.concede(l) {
			continue
		}
		if first := l.held[l.next]; !l.offline && !l.started && first != nil {
			// Those that the start has waited for in vain are late from now on.
			for back := e.pool.Earlier(first.Packet); back > 0; back-- {
				l.memory.noteGivenUp(l.next-uint16(back), now)
			}
		}
		l.giveUpBeforeOldest(now)
	}
}

// overdue returns a lane that has to give up its oldest gap, or nil.
func (e *Engine) overdue() *lane {
	longest, bytes := e.longestWaiting(), 0
	if longest == nil || longest.deadline() <= e.tickOf(longest) {
		return longest
	}
	for _, l := range e.lanes {
		if l.overfull() || l.deadline() <= e.tickOf(l) {
			return l
		}
		bytes += l.bytes
	}
	if bytes > max(minWaitingBytes, 2*e.config.MaxPacket) {
		return longest
	}
	return nil
}

// concede fills the gap before the lane's oldest packet with unproven repairs,
// and reports whether there were any.
func (e *Engine) concede(l *lane) bool {
	before := l.oldest().seq()
	e.pool.Concede(func(p pft.Packet) bool {
		return seqnum.Ahead(p.Header.Seq, before) < 0 && e.findLane(p) == l && l.inRun(p.Header.Seq)
	})
	packets := e.pool.Collect(e.decoded[:0], e.now)
	e.order(packets)
	return len(packets) > 0
}

// closeIdleLanes is for files, where a lane's clock is its own packets. Without
// it, the tail of a stream that has ended would leave at the end of the file.
func (e *Engine) closeIdleLanes() {
	for _, l := range e.lanes {
		if e.arrivals-l.used >= window {
			l.giveUpAll(l.clock)
		}
	}
}

func (e *Engine) longestWaiting() (longest *lane) {
	for _, l := range e.lanes {
		if w := l.oldest(); w != nil && (longest == nil || w.arrival < longest.oldest().arrival) {
			longest = l
		}
	}
	return longest
}
