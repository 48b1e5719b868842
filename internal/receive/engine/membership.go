package engine

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
)

// join makes a sender a member of the feed, and looks again at what is held of it.
func (m *merger) join(f *feed, s *sender) {
	if s.member {
		return
	}
	m.enrol(s)
	for _, w := range m.takeHeld(s, len(s.held)) {
		m.readmit(f, w)
	}
}

func (m *merger) enrol(s *sender) {
	s.member, s.former, s.rival = true, false, false
	m.isolate(s)
}

// readmit passes on a held packet of a path of the feed, if it has a place in the run.
func (m *merger) readmit(f *feed, w *waiter) {
	w.repeated = m.isRepeat(f, w)
	if w.repeated || f.current == nil {
		w.from.lastGood = w.Ready
		w.from.onFeed = len(w.from.held) == 0
		m.place(f.lane, w)
		return
	}
	r := w.position().RelativeTo(f.current.Front)
	if f.current.Has(w.Header.Seq) || !r.CounterFits || r.Ahead > 0 && !r.StampFits {
		m.discard(f, w)
		return
	}
	w.old = r.Ahead < 0
	w.from.onFeed = true
	m.acceptInRun(f, w)
}

// takeOver makes a sender's held packets the feed.
func (m *merger) takeOver(f *feed, s *sender) {
	newest := s.newest()
	switch {
	case newest.repeated || newest.old:
		f.history = timeline.History{}
		m.forgetRun(f.lane)
	case !s.member && !s.unlike && !s.rival && seqnum.Follows(s.held[0].Header.Seq, f.current.Front.Seq, seqnum.MaxGap):
		m.join(f, s) // it carries on where the feed stopped
		return
	}
	slowness := m.slowness(f)
	if !s.member && f.guarded {
		m.dismissMembers(f, s)
	}
	if f.input == nil {
		f.lane.feeder = nil // whoever fed the lane has fallen silent, and contradicts nothing
	}
	packets := m.heldOfNewRun(f, s, slowness)
	for _, other := range slices.Clone(f.challengers) {
		if sharesPacket(other.held, packets) {
			packets = mergeByNumber(packets, m.heldOfNewRun(f, other, slowness))
		}
	}
	for _, w := range packets {
		if f.refused.Has(w.content) || w.position().Precedes(s.lastRefused) {
			m.discard(f, w) // it is from before the silence, and came slowly
			continue
		}
		w.old = false
		w.repeated = m.isRepeat(f, w)
		if w.repeated || f.current == nil {
			f.fedAt = w.Ready
			m.place(f.lane, w)
		} else {
			m.acceptAfterBreak(f, w)
		}
	}
	if f.current != nil && s.lastRefused.Precedes(f.current.Front) {
		f.current.RefuseUpTo(s.lastRefused.Seq)
	}
	// The other challengers are to be measured against the new run.
	for _, other := range f.challengers {
		other.unlike = !f.mayBeFasterPath(other.newest().position())
	}
}

// heldOfNewRun enrols a sender that takes over, and returns its packets since the feed
// fell silent. Earlier ones count only if it is the feed's restart on a faster path.
func (m *merger) heldOfNewRun(f *feed, s *sender, slowness time.Duration) (packets []*waiter) {
	newest := s.newest().position()
	stale := func(p timeline.Position) bool { return f.current != nil && p.RelativeTo(f.current.Front).Stale }
	silentSince := m.lastWorked(f, s)
	overtakingSince := silentSince.Add(-slowness)
	isPath := s.member || !s.unlike
	for _, w := range m.takeHeld(s, len(s.held)) {
		here := w.position()
		r := here.RelativeTo(newest)
		leadsToNewest := (r.Fits() || r.CounterFits && r.Ahead >= -seqnum.Reorder) && r.Ahead >= -maxHeld && r.Ahead <= seqnum.Reorder
		inSilence := here.At.After(silentSince) && (leadsToNewest || !stale(here) || stale(newest))
		if inSilence || leadsToNewest && !s.rival && (isPath || !here.At.Before(overtakingSince)) {
			packets = append(packets, w)
		} else {
			m.discard(f, w)
		}
	}
	m.enrol(s)
	s.onFeed = true
	undoReordering(packets)
	return packets
}

// undoReordering moves each packet in front of those of its run that it should precede.
func undoReordering(packets []*waiter) {
	for i := range packets {
		for at := i; at > max(i-seqnum.Reorder, 0) && packets[at].position().Precedes(packets[at-1].position()); at-- {
			packets[at], packets[at-1] = packets[at-1], packets[at]
		}
	}
}

// slowness is by how long a restart can have overtaken the feed's last packet.
func (m *merger) slowness(f *feed) time.Duration {
	if f.feeder == nil {
		return 0
	}
	for _, s := range f.feeder.in.senders {
		if s != f.feeder && s.member && f.fedAt.Sub(s.lastGood) < feederTimeout {
			return m.wait // the lag between paths that share a port is not measured
		}
	}
	return max(f.feeder.in.lag.peak(), 0) + 2*f.lane.disorder.peak() + f.assembly
}

func (m *merger) dismissMembers(f *feed, successor *sender) {
	reclaimed := m.reclaims(f, successor)
	for s := range m.senders {
		if s.feed == f && s.member {
			s.member, s.former, s.rival = false, !reclaimed, reclaimed
		}
	}
	m.stats.Takeovers++
	m.stats.Successor = successor.peer
}

// forgetRun lets the packets that a lane has delivered come again.
func (m *merger) forgetRun(l *lane) {
	l.memory.forgetDelivered()
	clear(m.copyLog.byPacket)
	for _, in := range m.inputs {
		in.counted = nil
	}
}

func sharesPacket(some, others []*waiter) bool {
	digests := make(map[uint64]bool, len(others))
	for _, w := range others {
		digests[w.content] = true
	}
	return slices.ContainsFunc(some, func(w *waiter) bool { return digests[w.content] })
}

// mergeByNumber joins what two paths have brought of one run.
func mergeByNumber(a, b []*waiter) (merged []*waiter) {
	for len(a) > 0 && len(b) > 0 {
		if seqnum.Ahead(b[0].Header.Seq, a[0].Header.Seq) < 0 {
			merged, b = append(merged, b[0]), b[1:]
		} else {
			merged, a = append(merged, a[0]), a[1:]
		}
	}
	return slices.Concat(merged, a, b)
}

// takeHeld removes a sender's oldest held packets, and returns them.
func (m *merger) takeHeld(s *sender, count int) []*waiter {
	taken := s.held[:count:count]
	s.held = s.held[count:]
	for _, w := range taken {
		s.heldBytes -= len(w.Bytes)
	}
	if count > 0 && len(s.held) == 0 {
		s.challenge = challenge{}
		s.feed.challengers = slices.DeleteFunc(s.feed.challengers, func(other *sender) bool { return other == s })
	}
	return taken
}

// dropHeld gives up a sender's oldest held packets. If the feed has gone on without
// the sender, that makes it a rival.
func (m *merger) dropHeld(s *sender, count int) {
	for _, w := range m.takeHeld(s, count) {
		outlived := s.feed.fedAt.After(w.Ready) && s.lastGood.Before(w.Ready)
		if m.discard(s.feed, w) && outlived && !s.rival {
			m.markRival(s)
		}
	}
}

func (m *merger) markRival(s *sender) {
	s.member, s.rival = false, true
	m.isolate(s)
}

// discard counts a held packet that will not be delivered, and reports whether it was
// foreign to the feed.
func (m *merger) discard(f *feed, w *waiter) (foreign bool) {
	s := w.from
	switch {
	case w.repeated:
		m.stats.Duplicate++
	case w.old || s.member && f.ofPreviousRun(w):
		m.stats.Late++
	default:
		foreign = true
		s.lastRefused = w.position()
		if !f.refused.Has(w.content) {
			f.refused.Add(w.content)
			m.stats.Foreign++
		}
		m.stats.ForeignPeer = s.peer
		s.in.stats.Foreign++
		s.in.stats.ForeignPeer = s.peer
	}
	m.recycle(w)
	return foreign
}
