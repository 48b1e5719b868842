package engine

import (
	"slices"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

// restartCandidates are the live packets outside the run that the orderer has not been
// given yet. The sender may have restarted, and then the end of the old run and
// the start of the new one can still be on a slower path or in reassembly. Or one
// path may be at odds with the others. On a single clean path nothing waits here.
type restartCandidates struct {
	queue    []*waiter // in the order in which they were probably sent
	byPacket map[record]*waiter
	bytes    int
	// brought counts, by input number, the packets in the queue that it has brought.
	brought [MaxInputs]int
}

// holds reports whether that very packet is a candidate.
func (d *restartCandidates) holds(w *waiter) bool { return d.find(w) != nil }

func (d *restartCandidates) find(w *waiter) *waiter {
	if len(d.queue) == 0 {
		return nil
	}
	return d.byPacket[w.record()]
}

// beginRunOf reports whether the start of a packet's run is among the candidates. Its
// distance from the run that ends then means nothing.
func (d *restartCandidates) beginRunOf(w *waiter) bool {
	return len(d.queue) > 0 && d.queue[0].outside && d.queue[0].run == w.run
}

// noteBringer notes that one more input has brought a candidate, if the packet is one.
func (d *restartCandidates) noteBringer(w *waiter) {
	if same := d.find(w); same != nil && !same.bringers.has(w.in) {
		same.bringers.add(w.in)
		d.brought[w.in.number]++
	}
}

// continuedBy reports whether a packet follows one that its input has among the candidates.
func (d *restartCandidates) continuedBy(w *waiter) bool {
	if len(d.queue) == 0 || d.brought[w.in.number] == 0 {
		return false
	}
	for _, last := range slices.Backward(d.queue) {
		if last.bringers.has(w.in) {
			return !last.outside && seqnum.Follows(w.number, last.number, joiningGap)
		}
	}
	return false
}

func (d *restartCandidates) add(w *waiter) {
	at := len(d.queue)
	for at > 0 && w.precedes(d.queue[at-1]) {
		at--
	}
	if d.byPacket == nil {
		d.byPacket = map[record]*waiter{}
	}
	d.queue, d.byPacket[w.record()] = slices.Insert(d.queue, at, w), w
	d.bytes += len(w.Bytes)
	w.bringers.add(w.in)
	d.brought[w.in.number]++
}

// takeBackSuccessors is for a candidate that was long in coming out of the pool.
// Those that were sent well after it and count on from it may be of its run, although
// they have been held as the end of a gap in the old one.
func (m *merger) takeBackSuccessors(l *lane, w *waiter) {
	if tick(m.now.Sub(w.Time)) <= l.wait/2 {
		return
	}
	for _, held := range l.queue.Items() {
		if held.gone || held.stray || held.due != 0 || held.in != w.in ||
			tick(held.Time.Sub(w.Time)) <= l.wait/2 || !seqnum.Follows(held.number, w.number, seqnum.MaxGap) {
			continue
		}
		candidate := m.waiters.Get()
		*candidate = *held
		candidate.bringers = 0
		l.withdraw(held)
		l.candidates.add(candidate)
	}
	l.releaseStrays()
}

// withdraw takes back a held packet that has not left.
func (o *orderer) withdraw(w *waiter) {
	o.held.remove(w)
	o.bytes -= len(w.Bytes)
	o.runLength--
	w.gone, w.Bytes = true, nil
}

// fedSince reports whether the run has had a packet that was clearly sent later.
func (l *lane) fedSince(w *waiter) bool { return tick(l.fedSent.Sub(w.sent())) > l.wait/2 }

func (w *waiter) precedes(other *waiter) bool {
	switch {
	case w.run != other.run && w.run != 0 && other.run != 0:
		return w.run < other.run
	case w.number != other.number && seqnum.Near(w.number, other.number, seqnum.Reorder):
		return seqnum.Ahead(w.number, other.number) < 0
	case w.in == other.in:
		return w.Time.Before(other.Time)
	default:
		return w.sent().Before(other.sent())
	}
}

func (d *restartCandidates) pop() *waiter {
	w := d.queue[0]
	d.queue[0], d.queue = nil, d.queue[1:]
	delete(d.byPacket, w.record())
	d.bytes -= len(w.Bytes)
	for number := 0; w.bringers>>number != 0; number++ {
		d.brought[number] -= int(w.bringers >> number & 1)
	}
	return w
}

// deadline tells when a candidate has waited for the whole wait, or is due. The one that
// came first is near the head of the queue, since only reordering puts others in front of it.
func (d *restartCandidates) deadline(wait tick) tick {
	deadline := never
	for _, w := range d.queue[:min(len(d.queue), seqnum.Reorder)] {
		deadline = min(deadline, w.ready+wait)
		if w.due != 0 {
			deadline = min(deadline, w.due)
		}
	}
	return deadline
}

// fedByOther reports whether another input than the packet's delivers in sequence.
func (l *lane) fedByOther(w *waiter) bool {
	return l.feeder != nil && l.feeder != w.in && w.ready-l.fed < tick(feederTimeout)
}

// resolveCandidates serves the deadlines of all lanes' candidates.
func (m *merger) resolveCandidates() {
	now := tick(m.now.Sub(m.epoch))
	for _, l := range m.lanes {
		if l.candidates.deadline(l.wait) <= now {
			first := l.candidates.queue[0]
			m.pool.Concede(func(p pft.Packet) bool {
				number := m.claimedNumber(p)
				return m.findLane(&p) == l && !seqnum.Follows(number, first.number, seqnum.MaxGap)
			})
			m.order(m.pool.Collect(m.decoded[:0], m.now))
		}
		m.resolveLane(l, thoseDue)
	}
}

// resolveLane passes on the candidates that need wait no longer, or all.
func (m *merger) resolveLane(l *lane, which extent) {
	d, runs := &l.candidates, l.runs
	for len(d.queue) > 0 {
		w := d.queue[0]
		followed := l.runs != runs && w.run <= l.id && l.inRun(w.number)
		overdue := which == everything || d.deadline(l.wait) <= m.tickOf(l) || len(d.queue) > maxWaiting || m.waitingBytes() > m.maxWaitingBytes()
		if !followed && !overdue && m.mayBePreceded(l, w) {
			return
		}
		refused := !followed && w.run <= l.id && l.contradicts(w)
		d.pop()
		if refused {
			m.refuse(l, w)
		} else {
			m.admit(l, w)
		}
	}
}

// mayBePreceded reports whether a packet that was sent before a candidate can still come.
func (m *merger) mayBePreceded(l *lane, w *waiter) bool {
	if m.tickOf(l) < l.settlesAt(w) || !m.allPathsAgree(l, w) || m.pool.Overtook(w.Packet) {
		return true
	}
	// An old run's repair that waits for proof can have any Pseq.
	unproven := false
	m.pool.Concede(func(p pft.Packet) bool { unproven = unproven || p.Ready.Before(w.Time); return false })
	return unproven
}

// settlesAt tells when a candidate has outlasted the reordering that the
// link has lately shown.
func (l *lane) settlesAt(w *waiter) tick {
	if w.Ready.Sub(l.disorder.peakFrom) > 2*peakSpan {
		return w.ready
	}
	return w.ready + tick(2*l.disorder.peak())
}

// candidateDeadline tells when the first candidate is next to be looked at.
func (l *lane) candidateDeadline(now tick) tick {
	deadline := l.candidates.deadline(l.wait)
	if deadline != never && l.settlesAt(l.candidates.queue[0]) > now {
		return min(deadline, l.settlesAt(l.candidates.queue[0]))
	}
	return deadline
}

// allPathsAgree reports whether every working input has left the run.
func (m *merger) allPathsAgree(l *lane, w *waiter) bool {
	return !slices.ContainsFunc(m.inputs, func(in *input) bool {
		patience := feederTimeout
		if w.run > l.id {
			patience = min(patience, m.silenceLimit(w.feed)+in.lag.peak())
		}
		return l.candidates.brought[in.number] == 0 && m.now.Sub(in.heard) < patience && in.differing < foreignAfter
	})
}

// contradicts reports whether the input that delivers has kept to the run since
// a candidate was sent. Only a proven path of this stream gets the benefit
// of that input's silence.
func (l *lane) contradicts(w *waiter) bool {
	return l.fedByOther(w) && l.candidates.brought[l.feeder.number] == 0 && (!w.in.provenPath || l.fedSince(w))
}
