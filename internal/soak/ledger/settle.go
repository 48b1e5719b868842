package ledger

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
)

// Settle counts the packets of which nothing more is to be expected.
func (l *Ledger) Settle(now time.Duration) {
	for len(l.open) > 0 {
		p := l.open[0]
		done := p.Pending == 0 && (p.Number < l.passed || now-p.touched > l.config.Patience)
		if !done && (!l.config.Passive || l.bytes <= maxBytes) {
			return
		}
		l.closeFirst()
	}
}

func (l *Ledger) closeFirst() {
	p := l.open[0]
	l.open[0], l.open, p.closed = nil, l.open[1:], true
	recoverable, inTime := p.ready != never, p.ready < p.givenUp
	owed := l.restart.owes(p, inTime && !p.early, l.config.Wait)
	if l.config.Passive && inTime {
		p.delivered = true
		l.result.Delivered++
		l.delays.add(p.ready - p.sent)
	}
	l.fates[p.Number%remembered] = p.fate

	headroom, protected := l.release(p)
	if protected {
		l.headroom[headroomBucket(headroom)]++
	}
	count := func(condition bool) uint64 { return uint64(one(condition)) }
	repaired, lost := count(p.delivered && protected && headroom < parity), count(!p.delivered)
	l.result.Sent++
	l.result.Recoverable += count(recoverable)
	l.result.Late += count(recoverable && !owed && !p.delivered)
	l.result.Repaired += repaired
	l.result.Lost += lost
	l.result.Wrong += count(l.config.Passive && p.damaged && !recoverable)
	switch {
	case !owed || p.delivered:
	case p.Number < l.excusable && l.excuses > 0:
		l.excuses--
		l.delivery.Excused++
	default:
		l.delivery.Missed++
	}

	interval := l.timeline.at(p.streamTime)
	interval.Packets++
	interval.Repaired += repaired
	interval.Lost += lost
}

// A restart is plain to a receiver once it has had two packets in a row that it
// cannot take for late ones of the old run. It may take one wait to follow it, and
// then no packet has that excuse any more.
type restart struct {
	inARow int
	shown  time.Duration
}

// owes takes the packets in order, each with whether it is owed but for its SEQ.
func (r *restart) owes(p *Packet, due bool, wait time.Duration) bool {
	const enough = 2
	if p.startsRun {
		*r = restart{}
	}
	switch {
	case r.inARow == enough:
		return due && (!p.looksLate || p.ready > r.shown+wait)
	case due && !p.looksLate:
		r.inARow, r.shown = r.inARow+1, max(r.shown, p.ready)
		return true
	default:
		r.inARow = 0
		return false
	}
}

// release takes back the packet's blocks, and returns the best headroom among
// them. A packet of which nothing came is protected if those before it were.
func (l *Ledger) release(p *Packet) (headroom int, protected bool) {
	const maxSpare = 64
	headroom = -1
	protected = !p.arrived && l.headroom != [headroomBuckets]uint64{}
	l.bytes -= packetCost
	for _, b := range slices.DeleteFunc(p.blocks, func(b *block) bool { return b == nil }) {
		if b.parity > 0 {
			headroom, protected = max(headroom, b.headroom()), true
		}
		l.bytes -= len(b.bytes)
		if len(l.spare) < maxSpare {
			l.spare = append(l.spare, b)
		}
	}
	p.blocks = nil
	return headroom, protected
}

// Counts returns the packets counted so far, and those repaired and lost among them.
func (l *Ledger) Counts() (packets, repaired, lost uint64) {
	return l.result.Sent, l.result.Repaired, l.result.Lost
}

// Close counts the packets that are still open, and returns a report that lacks
// only the facts of the run and the verdict.
func (l *Ledger) Close() report.Report {
	for len(l.open) > 0 {
		l.closeFirst()
	}
	r := l.result
	if !l.config.Passive {
		r.Delivery = &l.delivery
	}
	for _, link := range l.links {
		r.Links = append(r.Links, link.report())
	}
	r.Timeline, r.Delay, r.Headroom = l.timeline.report(), l.delays.report(), headroomReport(l.headroom)
	for _, interval := range r.Timeline {
		r.Datagrams, r.DatagramsLost = r.Datagrams+interval.Datagrams, r.DatagramsLost+interval.DatagramsLost
	}
	return r
}
