package engine

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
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

// acceptAfterBreak passes on a member's packet that may begin a new run.
func (m *merger) acceptAfterBreak(f *feed, w *waiter) {
	here := w.position()
	if f.current != nil && f.current.ContinuedBy(here) && m.explainsJump(f, here) {
		m.acceptInRun(f, w)
		return
	}
	if f.current != nil && f.current.Run > f.lane.id {
		m.resolveLane(f.lane, everything) // the run that ends has waited long enough to begin
	}
	switch {
	case f.current == nil:
		f.restart(here)
	case f.previous != nil && f.previous.Run == f.lane.id && f.previous.ContinuedBy(here):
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

// explainsJump reports whether more than the counter speaks for a jump of the run. Strays
// that had moved its front would make the whole stream look old.
func (m *merger) explainsJump(f *feed, p timeline.Position) bool {
	r := p.RelativeTo(f.current.Front)
	return r.Proven() || f.isNear(r) || m.config.Offline || p.ReachedFrom(f.current.Front, f.period(), m.wait)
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
		f.input.provenPath = false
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
		for _, list := range [...][]*sender{in.senders, in.signers} {
			for _, s := range list {
				if !yield(s) {
					return
				}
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
