package engine

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
)

// A feed stands before a lane's orderer, and keeps from it what must not go on air:
// the packets of a second sender, old ones, and those that have been delivered before.
//
// Its members are the senders that bring one and the same stream. A packet from any
// other sender, or one that breaks the run, is held until it is known whether the
// feed goes on without it; see challenge.go.
type feed struct {
	lane *lane
	// input is nil if all inputs are paths of one multiplexer.
	input *input
	// history has the packets that were delivered, and refused the foreign ones.
	history, refused timeline.History

	// guarded is set by the first packet of a payload that has one sender at a time.
	guarded  bool
	current  *timeline.Timeline
	previous *timeline.Timeline // of the run before
	runs     int
	// feeder brought the last packet that moved the feed on, at fedAt.
	feeder    *sender
	fedAt     time.Time
	assembly  time.Duration // how long that packet took from its first fragment
	jitter    lag           // by how much pauses between its packets have exceeded the period
	strayedAt time.Time     // when a break of the run was last let through unproven

	challengers []*sender // those with held packets
}

// A standing is what a feed knows of a sender.
type standing struct {
	feed *feed
	// member means that it brings the feed, and former that it did until another
	// took over. A rival has been seen to send something else while the feed worked.
	member, former, rival bool
	lastGood              time.Time // when it last brought a packet of the feed

	// last is its last packet, and onFeed tells whether that was one of the feed.
	last   timeline.Position
	onFeed bool
	// rewoundAt is when its numbers last broke off, or began.
	rewoundAt time.Time

	// lastRefused is its last packet that was foreign.
	lastRefused timeline.Position

	challenge
}

// feedFor returns the feed that a packet is offered to.
func (m *merger) feedFor(l *lane, in *input) *feed {
	// Multiplexers that are merged by counter each have their own run, and files need
	// not be of the same time.
	if !m.config.ByCounter && !m.config.Offline {
		in = nil
	}
	for _, f := range l.feeds {
		if f.input == in {
			return f
		}
	}
	l.feeds = append(l.feeds, &feed{lane: l, input: in})
	return l.feeds[len(l.feeds)-1]
}

// screen passes a whole packet on to be put in order, holds it, or drops it.
func (m *merger) screen(f *feed, w *waiter) {
	s := w.from
	if s.feed != f {
		m.dropHeld(s, len(s.held))
		s.standing = standing{feed: f}
	}
	if m.config.Offline {
		m.catchUp(f, w.Ready)
	}
	if s.last.At.IsZero() || !seqnum.Follows(w.Header.Seq, s.last.Seq, seqnum.MaxGap) {
		s.rewoundAt = w.Ready
	}
	if w.Ready.Sub(s.last.At) > minLiveMemory {
		s.rival = false // the address may have gone to another program
	}
	f.guarded = f.guarded || w.frame.Protocol != "" || s.in.rules.Senders == OneSender

	s.onFeed = m.judge(f, w)
	if len(f.challengers) > 0 {
		m.review(f, m.feedTime(s.last.At))
	}
}

// judge does the work of screen, and reports whether the packet is of the feed.
func (m *merger) judge(f *feed, w *waiter) (ofFeed bool) {
	s, here := w.from, w.position()
	defer func() { s.last = here }()

	w.repeated = m.isRepeat(f, w)
	w.old = !w.repeated && m.isOld(f, w)
	switch {
	case (w.repeated || w.old) && m.mayBeReplay(f, w):
		m.hold(f, w)
		return false
	case w.repeated:
		m.join(f, s)
		s.lastGood = w.Ready
		m.place(f.lane, w)
	case !f.guarded || s.in.rules.Senders == AllSenders:
		if !w.old {
			f.fedAt = w.Ready
		}
		m.place(f.lane, w)
	case f.current == nil || !s.member && f.hasPeer(s):
		m.join(f, s)
		m.acceptAfterBreak(f, w)
	case s.member && m.fitsRun(f, w):
		m.acceptInRun(f, w)
	case s.member && len(s.held) == 0 && here.IsNextFrame(f.current.Front) && !m.hasWorkingPartner(f, s):
		m.acceptAfterBreak(f, w)
	case (s.member || s.former) && f.endsPreviousRun(w):
		w.run = f.previous.Run
		m.place(f.lane, w)
	case s.member && m.isTrusted(f, s):
		m.acceptAfterBreak(f, w)
	case s.member && m.mayStray(f, w):
		f.strayedAt = w.Ready
		w.outside = f.input == nil
		m.place(f.lane, w)
		return false
	default:
		m.hold(f, w)
		return false
	}
	return true
}

// isRepeat reports whether that very packet has been taken before.
func (m *merger) isRepeat(f *feed, w *waiter) bool {
	l := f.lane
	// A sender whose SEQ never counts may have the same to say again.
	neverCounts := !f.guarded && !w.in.rules.Preroll && l.runLength <= 1 && w.Header.Seq == w.from.last.Seq
	if !neverCounts && f.history.Has(w.content) {
		return true
	}
	return !m.config.ByCounter && (l.duplicate(w) || l.doubts.holds(w))
}

// isOld reports whether a packet is known to be one of this run that lies behind its
// front, so that it can fill a gap but not begin a new run.
func (m *merger) isOld(f *feed, w *waiter) bool {
	s := w.from
	countsOn := s.onFeed && seqnum.Follows(w.Header.Seq, s.last.Seq, seqnum.Reorder)
	if f.current == nil {
		return countsOn && s.in.twin && !s.in.jumped && s.in.differing == 0 && seqnum.Ahead(w.number, f.lane.next) < 0
	}
	r := w.position().RelativeTo(f.current.Front)
	return r.Ahead < 0 && !f.current.Has(w.Header.Seq) && (r.Proven() || r.CounterFits && countsOn && s.member)
}

// fitsRun reports whether a member's packet has a place in the feed's run.
func (m *merger) fitsRun(f *feed, w *waiter) bool {
	s, here, front := w.from, w.position(), f.current.Front
	r := here.RelativeTo(front)
	switch {
	case w.old:
		return true
	case !r.Proven() && s.carriesOnFromBreak(here):
		return false // it has only run into the feed's numbers
	case r.Ahead <= 0:
		plausible := r.CounterFits || r.CounterBetween && !r.Stale
		return !f.current.Has(here.Seq) && (plausible && f.wants(m, w) || r.Fits() && f.isNear(r))
	case r.Proven():
		return true
	case r.Fits() && here.Frame.CounterModulus != 0 && f.isNear(r):
		return true // the path has become faster
	case s.onFeed && here.Seq == s.last.Seq+1:
		// A looped recording counts on, whatever its frames say.
		return r.CounterFits || !m.hasWorkingPartner(f, s) || len(s.held) == 0 && f.feeder == s
	}
	period := f.period()
	inTime := here.ReachedFrom(front, period, m.wait) || s.onFeed && here.ReachedFrom(s.last, period, m.wait)
	return inTime && !r.Stale && (r.CounterFits || r.Ahead <= timeline.SmallJump && !m.hasWorkingPartner(f, s))
}

func (s *standing) carriesOnFromBreak(p timeline.Position) bool {
	r := p.RelativeTo(s.last)
	return !s.onFeed && r.Fits() && r.Ahead >= -joiningGap && r.Ahead <= joiningGap
}

// isNear reports whether two packets lie no further apart than paths and queues can put them.
func (f *feed) isNear(r timeline.Relation) bool {
	return (time.Duration(r.Ahead) * f.period()).Abs() <= minLiveMemory
}

// wants reports whether the lane has a gap for the packet.
func (f *feed) wants(m *merger, w *waiter) bool { return f.lane.inRun(m.numberOf(w.Packet)) }

// endsPreviousRun reports whether a slow path is bringing the end of the run before,
// while the new one still waits for that.
func (f *feed) endsPreviousRun(w *waiter) bool {
	return len(f.lane.doubts.queue) > 0 && f.ofPreviousRun(w)
}

func (f *feed) ofPreviousRun(w *waiter) bool {
	if f.previous == nil {
		return false
	}
	r := w.position().RelativeTo(f.previous.Front)
	return r.Fits() && !f.previous.Has(w.Header.Seq) && r.Ahead >= -seqnum.MaxGap && r.Ahead <= seqnum.MaxGap
}

// isTrusted reports whether all that a member brings is delivered. One sender in a
// capture is read whole, and so is a lone pipe or serial line.
func (m *merger) isTrusted(f *feed, s *sender) bool {
	return m.config.Offline || !s.peer.IsValid() && !m.hasWorkingPartner(f, s)
}

// mayStray reports whether a packet that breaks the run can go to the orderer without
// proof. One alone moves nothing there, and so a restart is followed at once.
func (m *merger) mayStray(f *feed, w *waiter) bool {
	return len(f.challengers) == 0 && w.Ready.Sub(f.strayedAt) > minLiveMemory && w.Ready.Before(f.overdueAt(1)) &&
		!w.position().RelativeTo(f.current.Front).Stale && !m.hasWorkingPartner(f, w.from)
}

// acceptAfterBreak passes on a member's packet that may begin a new run.
func (m *merger) acceptAfterBreak(f *feed, w *waiter) {
	here := w.position()
	if f.current != nil && f.current.ContinuedBy(here) {
		m.acceptInRun(f, w)
		return
	}
	if f.current != nil && f.current.Run > f.lane.run {
		m.resolveLane(f.lane, true) // the run that ends has waited long enough to begin
	}
	switch {
	case f.current == nil:
		f.restart(here)
	case f.previous != nil && f.previous.Run == f.lane.run && f.previous.ContinuedBy(here):
		// What took over was a stray in a pause.
		f.current, f.previous = f.previous, nil
	default:
		r := here.RelativeTo(f.current.Front)
		onlyStampsJumped := r.CounterFits && r.Ahead > 0 && here.ReachedFrom(f.current.Front, f.period(), m.wait)
		if !onlyStampsJumped {
			f.restart(here)
		}
	}
	m.acceptInRun(f, w)
}

// acceptInRun passes on a member's packet that has a place in the run.
func (m *merger) acceptInRun(f *feed, w *waiter) {
	s, here := w.from, w.position()
	f.current.Add(here)
	w.run = f.current.Run
	w.accepted = true
	m.remember(w)
	w.behindFront = f.current.Front.Seq != here.Seq
	if !w.behindFront && !w.Ready.Before(f.fedAt) {
		if pause := w.Ready.Sub(f.fedAt); pause < m.silenceLimit(f) {
			f.jitter.notePeak(pause-f.period(), w.Ready)
		}
		f.feeder = s
		f.fedAt = w.Ready
		f.assembly = w.Ready.Sub(w.Time)
	}
	s.lastGood = w.Ready
	s.in.lastGood = w.Ready
	m.place(f.lane, w)
}

func (f *feed) restart(first timeline.Position) {
	// A feed of one input among several cannot speak for the lane.
	if f.input == nil {
		f.runs++
	} else if f.current != nil {
		f.input.twin = false
	}
	f.previous, f.current = f.current, &timeline.Timeline{Run: f.runs, Front: first}
	f.current.Add(first)
}

// period is the time from one packet to the next, or 0 if that is not known.
func (f *feed) period() time.Duration {
	if f.current != nil && f.current.Front.Frame.Period != 0 {
		return f.current.Front.Frame.Period
	}
	return f.lane.period.mean
}

// overdueAt tells when the packet that lies so far past the front should have come.
func (f *feed) overdueAt(ahead int) time.Time {
	return f.fedAt.Add(time.Duration(ahead)*f.period() + f.period()/2 + 2*f.jitter.peak())
}

// hasPeer reports whether the sender's address is a member under another PFT address,
// as when it broadcasts.
func (f *feed) hasPeer(s *sender) bool {
	return slices.ContainsFunc(s.in.senders, func(other *sender) bool {
		return other.feed == f && other.member && other.peer == s.peer
	})
}

// hasWorkingPartner reports whether another member has kept to the run lately.
func (m *merger) hasWorkingPartner(f *feed, s *sender) bool {
	for other := range m.senders {
		if other != s && other.feed == f && other.member && other.onFeed && f.fedAt.Sub(other.lastGood) < feederTimeout {
			return true
		}
	}
	return false
}

// senders lists the senders of all inputs.
func (m *merger) senders(yield func(*sender) bool) {
	for _, in := range m.inputs {
		for _, s := range in.senders {
			if !yield(s) {
				return
			}
		}
	}
}

// feedTime returns the present. In a file that is the time of the packet at hand.
func (m *merger) feedTime(packet time.Time) time.Time {
	if m.config.Offline {
		return packet
	}
	return m.now
}
