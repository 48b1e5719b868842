package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// maxHeld and maxHeldBytes limit the packets that are held of one sender.
	maxHeld      = 4096
	maxHeldBytes = 4 << 20
	// replaySilence is how long nothing new must have come before packets that come
	// again can be a deliberate replay.
	replaySilence = 10 * time.Second
	// pacedSteps is how many packets in a row must follow at the stream's pace before
	// old ones are taken for a new run. A backlog or a preroll comes in bursts.
	pacedSteps = 3
	// backlogReading is the least that a new sender waits. If this process stood still,
	// the feed's packets are in a socket too, and are read in that time.
	backlogReading = 20 * time.Millisecond
)

// A challenge is the packets that a sender has brought outside the feed. They are
// delivered if the sender proves to be a path of the feed, or if the feed falls silent.
// Otherwise they are counted and dropped.
type challenge struct {
	held      []*waiter
	heldBytes int
	// unlike means that one of them cannot be of the feed's run.
	unlike bool
	// steadySince is its first packet since the feed's last, and since any pause of its own.
	steadySince time.Time
	// paced counts the last packets in a row that came a period apart or more, and
	// paceFrom is the first of those that count on.
	paced    int
	paceFrom timeline.Position
}

func (c *challenge) newest() *waiter { return c.held[len(c.held)-1] }

// mayBeReplay reports whether a packet of the past can begin a new run.
func (m *merger) mayBeReplay(f *feed, w *waiter) bool {
	return !m.config.Offline && !w.from.isSigner && w.Ready.Sub(f.fedAt) >= replaySilence && !w.from.rewoundAt.Before(f.fedAt) &&
		(w.repeated || !f.wants(m, w))
}

// silenceLimit is how long the feed may be silent before another sender takes over.
func (m *merger) silenceLimit(f *feed) time.Duration {
	return cmp.Or(m.config.SenderAfter, timeline.SilenceLimit(f.period()))
}

func (m *merger) hold(f *feed, w *waiter) {
	s, here := w.from, w.position()
	ahead := seqnum.Ahead(here.Seq, s.last.Seq)
	reordered := ahead < 0 && ahead >= -joiningGap && !s.in.rules.Preroll
	countsOn := len(s.held) > 0 && (ahead > 0 && ahead <= seqnum.Reorder || reordered)
	if w.repeated && !countsOn {
		m.dropHeld(s, len(s.held))
	}
	if len(s.held) == 0 {
		f.challengers = append(f.challengers, s)
	}
	switch {
	case !countsOn:
		s.paced, s.paceFrom = 0, here
	case here.At.Sub(s.last.At) >= m.paceOf(f, s)*3/4:
		s.paced++
	default:
		s.paced = 0
	}
	if !s.steadySince.After(f.fedAt) || here.At.Sub(s.last.At) > m.silenceLimit(f) {
		s.steadySince = here.At
	}
	keepsToItsRun := countsOn && here.RelativeTo(s.last).Fits() && f.current != nil && !f.current.Has(here.Seq)
	s.unlike = s.unlike || !keepsToItsRun && !f.mayBeFasterPath(here)
	s.held = append(s.held, w)
	s.heldBytes += len(w.Bytes)
}

// mayBeFasterPath reports whether a packet can be one that the feed has yet to bring,
// or one from just before its start.
func (f *feed) mayBeFasterPath(p timeline.Position) bool {
	if f.current == nil || f.period() == 0 {
		return false
	}
	r := p.RelativeTo(f.current.Front)
	return r.Fits() && !f.current.Has(p.Seq) && f.isNear(r)
}

// paceOf returns the period that a deliberate replay would have.
func (m *merger) paceOf(f *feed, s *sender) time.Duration {
	const burst = time.Millisecond
	switch measured := f.lane.period.mean; {
	case s.in.rules.Preroll:
		return max(f.period(), burst)
	case measured < burst:
		return 0 // the stream itself came flat out
	default:
		return min(measured, f.period())
	}
}

func (m *merger) keepsPace(f *feed, s *sender) bool {
	if s.in.rules.Preroll {
		return s.paced >= pacedSteps // the stream may have begun with a burst
	}
	last := s.newest().position()
	steps := seqnum.Ahead(last.Seq, s.paceFrom.Seq)
	return steps >= pacedSteps && last.At.Sub(s.paceFrom.At) >= time.Duration(steps)*m.paceOf(f, s)*3/4
}

// review settles what can be settled of the packets that a feed holds.
func (m *merger) review(f *feed, now time.Time) {
	for _, s := range slices.Clone(f.challengers) {
		m.reviewHeld(f, s, now)
	}
	for {
		s, due := m.nextChallenger(f)
		if s == nil || now.Before(due) {
			break
		}
		m.takeOver(f, s)
	}
	for _, s := range slices.Clone(f.challengers) {
		for s.overfull() {
			m.dropHeld(s, 1)
		}
	}
}

func (c *challenge) overfull() bool {
	return len(c.held) > maxHeld || len(c.held) > 1 && c.heldBytes > maxHeldBytes
}

// reviewHeld compares a sender's oldest packets with what the feed has brought since.
func (m *merger) reviewHeld(f *feed, s *sender, now time.Time) {
	if len(s.held) > 0 && s.unlike && !s.member && !s.rival && f.fedAt.Sub(s.held[0].Ready) > m.slowness(f)+f.period() {
		m.markRival(s)
	}
	for len(s.held) > 0 {
		w := s.held[0]
		switch {
		case w.repeated || !m.provesPath(f, w):
			if now.Before(m.expiryOf(f, w)) {
				return
			}
			m.dropHeld(s, 1)
		case s.member:
			m.readmit(f, m.takeHeld(s, 1)[0])
		default:
			m.join(f, s)
		}
	}
}

// provesPath reports whether the feed has since brought a copy of a held packet, or has
// left a gap that it fits.
func (m *merger) provesPath(f *feed, w *waiter) bool {
	if m.isRepeat(f, w) {
		return true
	}
	if f.current == nil || f.current.Has(w.Header.Seq) {
		return false
	}
	s, r := w.from, w.position().RelativeTo(f.current.Front)
	credible := s.member && r.CounterFits || r.Fits() && !s.unlike && !s.rival
	credible = credible && !f.fitsPreviousRunBetter(w, r)
	return r.Ahead < 0 && credible && (f.wants(m, w) || r.Fits() && len(f.lane.candidates.queue) > 0)
}

// expiryOf tells when a held packet can be given up. That is at once if the feed has
// worked for long enough since to show that it does so without the packet.
func (m *merger) expiryOf(f *feed, w *waiter) time.Time {
	s, grace := w.from, m.wait
	if !s.unlike && !s.rival {
		grace = m.memorySpan()
	}
	if s.former {
		grace = max(grace, 2*f.period()) // or it could never show its pace
	}
	if m.lastWorked(f, s).Sub(w.Ready) > grace {
		return time.Time{}
	}
	return s.newest().Ready.Add(max(feederTimeout, 3*f.period(), grace) + m.silenceLimit(f))
}

// lastWorked tells when the feed last worked, as far as a sender is concerned. Where the
// inputs are different multiplexers, a rival has to outlast them all.
func (m *merger) lastWorked(f *feed, s *sender) time.Time {
	if !s.rival || s.former {
		return f.fedAt
	}
	return timeline.Latest(f.fedAt, m.sparesWorked(f))
}

// sparesWorked tells when the input of another multiplexer last worked, if there is one.
func (m *merger) sparesWorked(f *feed) (last time.Time) {
	if m.config.Offline {
		return last
	}
	for _, in := range *m.allInputs {
		if in != nil && (in.merger != m || f.input != nil && in != f.input) && in.lastGood.After(last) {
			last = in.lastGood
		}
	}
	return last
}

// nextChallenger returns the sender that is first to take over if the feed stays silent.
func (m *merger) nextChallenger(f *feed) (first *sender, soonest time.Time) {
	for _, s := range f.challengers {
		if due, ok := m.takeOverTime(f, s); ok && (first == nil || due.Before(soonest)) {
			first, soonest = s, due
		}
	}
	return first, soonest
}

// takeOverTime tells when a sender's held packets become the feed, if they can.
func (m *merger) takeOverTime(f *feed, s *sender) (due time.Time, ok bool) {
	newest, limit := s.newest(), m.silenceLimit(f)
	if newest.repeated || newest.old && m.mayBeReplay(f, newest) {
		return newest.Ready, m.keepsPace(f, s) || !f.guarded && !s.in.rules.Preroll
	}
	if m.reclaims(f, s) {
		return newest.Ready, true
	}
	if f.current == nil || newest.old || s.onFeed || newest.Ready.Before(f.fedAt) {
		return time.Time{}, false
	}
	if s.overfull() && s.held[0].Ready.After(f.fedAt) && !s.rival {
		return newest.Ready, true
	}
	// Merged by counter, two strays would move the whole stream. The others carry it meanwhile.
	wouldMove := m.config.ByCounter && !seqnum.Near(m.numberOf(newest.Packet), f.lane.next, seqnum.Reorder)
	if wouldMove && s.member && len(s.held) <= pacedSteps && newest.Ready.Sub(m.sparesWorked(f)) < limit {
		return time.Time{}, false
	}
	due = m.silentSince(f, s).Add(limit)
	first := s.held[0].position().RelativeTo(f.current.Front)
	switch {
	case s.rival:
		// It must show that it goes on alone. After a pause of both, or of this
		// process, it may merely be the first to be read.
		alone := timeline.Latest(s.steadySince, m.lastWorked(f, s).Add(f.period()))
		if newest.Ready.Sub(alone) < limit-f.period() {
			return time.Time{}, false
		}
	case s.member && !m.hasWorkingPartner(f, s):
		due = timeline.Earliest(due, f.overdueAt(1))
	case !s.unlike && first.Ahead > 0:
		due = timeline.Earliest(due, f.overdueAt(first.Ahead))
	}
	if !s.member && !s.former && s.unlike && !m.config.Offline {
		due = timeline.Latest(due, s.steadySince.Add(backlogReading))
	}
	last := newest.position().RelativeTo(f.current.Front)
	onlyStampsJumped := s.member && first.CountsOn() && last.CountsOn()
	if !m.config.Offline && last.Stale && !onlyStampsJumped && !m.keepsPace(f, s) {
		// Old packets in a burst are a new run only if many come, and nothing newer follows.
		return timeline.Latest(due, newest.Ready.Add(limit)), len(s.held) > joiningGap
	}
	return due, true
}

// reclaims reports whether a multiplexer is back from an outage in which another sender
// has had its input. If a spare has kept the feed on air, that sender was no restart.
func (m *merger) reclaims(f *feed, s *sender) bool {
	newest := s.newest()
	if !s.former || !f.ofPreviousRun(newest) || newest.position().RelativeTo(f.previous.Front).Ahead <= 0 {
		return false
	}
	// Its first packets may be a burst of resends, and a slow stream's have expired by then.
	steady := s.paced >= pacedSteps || len(s.held) > pacedSteps && m.keepsPace(f, s)
	return steady && newest.Ready.Sub(m.sparesWorked(f)) < m.silenceLimit(f)
}

// silentSince tells when the feed fell silent. Fragments that give no packet show for a
// while that its sender is still there.
func (m *merger) silentSince(f *feed, challenger *sender) time.Time {
	if challenger.member || f.feeder == nil || !f.feeder.heard.After(f.fedAt) {
		return f.fedAt
	}
	return timeline.Earliest(f.feeder.heard, f.fedAt.Add(feederTimeout))
}

// catchUp is for files, which have no timers: it does what was due before a packet.
func (m *merger) catchUp(f *feed, now time.Time) {
	if limit := m.silenceLimit(f); f.fedAt.Sub(now) > limit {
		f.fedAt = now.Add(-limit) // captures that were joined out of order
	}
	if len(f.challengers) > 0 {
		m.review(f, now)
	}
}

// reviewFeeds serves the deadlines of a live merger's feeds.
func (m *merger) reviewFeeds() {
	for _, l := range m.lanes {
		for _, f := range l.feeds {
			if len(f.challengers) > 0 {
				m.review(f, m.now)
			}
		}
	}
}

// challengeDeadline tells when reviewFeeds next has work in a lane.
func (m *merger) challengeDeadline(l *lane) tick {
	soonest := never
	for _, f := range l.feeds {
		if s, due := m.nextChallenger(f); s != nil {
			soonest = min(soonest, tick(due.Sub(m.epoch)))
		}
		for _, s := range f.challengers {
			soonest = min(soonest, tick(max(m.expiryOf(f, s.held[0]).Sub(m.epoch), 0)))
		}
	}
	return soonest
}

// closeFeeds is for the end of a lane. A sender that began only after the feed's last
// packet is its restart, although the silence was not long enough to show that.
func (m *merger) closeFeeds(l *lane) {
	for _, f := range l.feeds {
		for len(f.challengers) > 0 {
			s := f.challengers[0]
			_, credible := m.takeOverTime(f, s)
			if credible && !s.rival && (s.held[0].Ready.After(f.fedAt) || !s.unlike) {
				m.takeOver(f, s)
			} else {
				m.dropHeld(s, len(s.held))
			}
		}
	}
}
