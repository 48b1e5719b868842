package engine

import (
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/seqnum"
)

// A kinship says what a packet is to the feed.
type kinship int

const (
	// A repeat has been taken before, and so shows its sender to be a path of the feed.
	repeat kinship = iota
	// An unguarded packet has a payload that is taken from all senders.
	unguarded
	// One that is ofRun has a place in the feed's run.
	ofRun
	// A trustedBreak may begin a new run, and needs no proof.
	trustedBreak
	// One ofPreviousRun comes by a slow path while the new run waits for it.
	ofPreviousRun
	// A loneStray breaks the run, and goes to the orderer, where alone it moves nothing.
	loneStray
	// An unproven packet is held; see challenge.go.
	unproven
)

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

	here := w.position()
	w.repeated = m.isRepeat(f, w)
	w.old = !w.repeated && m.isOld(f, w)
	kinship := m.kinshipOf(f, w)
	m.act(kinship, f, w)
	s.last = here
	s.onFeed = kinship != unproven && kinship != loneStray
	if len(f.challengers) > 0 {
		m.review(f, m.feedTime(s.last.At))
	}
}

// kinshipOf changes nothing. The first case that fits decides.
func (m *merger) kinshipOf(f *feed, w *waiter) kinship {
	s := w.from
	switch {
	case (w.repeated || w.old) && m.mayBeReplay(f, w):
		return unproven
	case w.repeated:
		return repeat
	case !f.guarded || s.in.rules.Senders == AllSenders && !s.isSigner:
		return unguarded
	case f.current == nil || !s.member && f.hasPeer(s):
		return trustedBreak
	case s.member && m.fitsRun(f, w):
		return ofRun
	case s.member && len(s.held) == 0 && f.onlySeqJumped(w) && !m.hasWorkingPartner(f, s):
		return trustedBreak
	case (s.member || s.former) && f.endsPreviousRun(w):
		return ofPreviousRun
	case s.member && m.isTrusted(f, s):
		return trustedBreak
	case s.member && m.mayStray(f, w):
		return loneStray
	default:
		return unproven
	}
}

// onlySeqJumped reports whether a packet is the next frame under another SEQ, as behind a
// switch. A jump by whole wraps of the counter would pass for a long gap, and needs proof.
func (f *feed) onlySeqJumped(w *waiter) bool {
	here := w.position()
	return here.IsNextFrame(f.current.Front) && !here.RelativeTo(f.current.Front).Fits()
}

// act does what a packet's kinship calls for.
func (m *merger) act(k kinship, f *feed, w *waiter) {
	switch k {
	case repeat:
		m.join(f, w.from)
		w.from.lastGood = w.Ready
		m.place(f.lane, w)
	case unguarded:
		if !w.old {
			f.fedAt = w.Ready
		}
		m.place(f.lane, w)
	case ofRun:
		w.proven = w.position().RelativeTo(f.current.Front).Proven()
		m.acceptInRun(f, w)
	case trustedBreak:
		m.join(f, w.from)
		m.acceptAfterBreak(f, w)
	case ofPreviousRun:
		w.run = f.previous.Run
		m.place(f.lane, w)
	case loneStray:
		f.strayedAt = w.Ready
		w.outside = f.input == nil
		m.place(f.lane, w)
	case unproven:
		m.hold(f, w)
	}
}

// isRepeat reports whether that very packet has been taken before.
func (m *merger) isRepeat(f *feed, w *waiter) bool {
	l := f.lane
	// A sender whose SEQ never counts may have the same to say again.
	neverCounts := !f.guarded && !w.in.rules.Preroll && l.runLength <= 1 && w.Header.Seq == w.from.last.Seq
	if !neverCounts && f.history.Has(w.content) {
		return true
	}
	return !m.config.ByCounter && (l.duplicate(w) || l.candidates.holds(w))
}

// isOld reports whether a packet is known to be one of this run that lies behind its
// front, so that it can fill a gap but not begin a new run.
func (m *merger) isOld(f *feed, w *waiter) bool {
	s := w.from
	countsOn := s.onFeed && seqnum.Follows(w.Header.Seq, s.last.Seq, seqnum.Reorder)
	if f.current == nil {
		return countsOn && s.in.provenPath && !s.in.jumped && s.in.differing == 0 && seqnum.Ahead(w.number, f.lane.next) < 0
	}
	r := w.position().RelativeTo(f.current.Front)
	likely := r.CounterFits && countsOn && s.member && !f.fitsPreviousRunBetter(w, r)
	return r.Ahead < 0 && !f.current.Has(w.Header.Seq) && (r.Proven() || likely)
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
		plausible = plausible && !f.fitsPreviousRunBetter(w, r)
		return !f.current.Has(here.Seq) && (plausible && f.wants(m, w) || r.Fits() && f.isNear(r))
	case r.Proven():
		return true
	case r.Fits() && here.Frame.CounterModulus != 0 && f.isNear(r):
		return true // the path has become faster
	case !r.Fits() && f.ofPreviousRun(w):
		return false // it was under way when the sender restarted
	case s.onFeed && here.Seq == s.last.Seq+1:
		// A looped recording counts on, whatever its frames say.
		return r.CounterFits || !m.hasWorkingPartner(f, s) || len(s.held) == 0 && f.feeder == s
	}
	period := f.period()
	inTime := here.ReachedFrom(front, period, m.wait) || s.onFeed && here.ReachedFrom(s.last, period, m.wait)
	return inTime && !r.Stale && (r.CounterFits || r.Ahead <= timeline.SmallJump && !m.hasWorkingPartner(f, s))
}

// fitsPreviousRunBetter is for a packet behind the front. Strays that took over in a pause
// may fit the counter of the run that now goes on.
func (f *feed) fitsPreviousRunBetter(w *waiter, toFront timeline.Relation) bool {
	return !toFront.Proven() && !f.isNear(toFront) && f.ofPreviousRun(w)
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
	return len(f.lane.candidates.queue) > 0 && f.ofPreviousRun(w)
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
	r := w.position().RelativeTo(f.current.Front)
	isPast := r.Stale || r.Proven() && r.Ahead < 0
	return len(f.challengers) == 0 && w.Ready.Sub(f.strayedAt) > minLiveMemory && w.Ready.Before(f.overdueAt(1)) &&
		!isPast && !f.ofPreviousRun(w) && !m.hasWorkingPartner(f, w.from)
}
