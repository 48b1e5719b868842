package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxLanes is the most streams that are put in order at once. Without it, random
	// PFT addresses would each take a lane's memory.
	maxLanes = 16
	// joiningGap is how closely a new address must continue a lane's count to join it.
	// It allows for a burst of loss just where a sender changes to broadcast, or restarts.
	joiningGap = 8
	// offlineMemory and minLiveMemory say how long a number that was given up is known to
	// be late, and how far apart two paths of one stream can be. A file that is played
	// twice is new again after offlineMemory packets.
	offlineMemory = 1024
	minLiveMemory = 10 * time.Second
)

// A lane is one stream. Senders with different PFT addresses count their
// packets independently, so each gets its own order.
type lane struct {
	orderer
	members []member
	clock   tick   // offline: the packets so far
	used    uint64 // the arrival number of its last packet

	feeds      []*feed
	candidates restartCandidates
	latecomers
	disorder lag // by how long packets have been overtaken
	// feeder is the input that last brought a new packet of the run. That packet
	// came at fed, and would have come at fedSent by the fastest path.
	feeder  *input
	fed     tick
	fedSent time.Time
	period  average // from one packet to the next
}

// A member is an address in a lane. Members differ only in being absent or
// broadcast, so a lane has five at most.
type member struct {
	address pft.Address
	last    uint16 // the SEQ of its last packet
}

// findLane returns the lane of a packet, or nil if it needs a new one. Several
// inputs are paths of one stream, whatever addresses each uses, so the first
// stream on each input shares the first lane.
func (m *merger) findLane(p *pft.Packet) *lane {
	if m.config.Trust != nil && len(m.lanes) > 0 {
		return m.lanes[0] // addresses are not signed
	}
	address, in := p.Address, m.input(p.Input)
	for _, l := range m.lanes {
		if l.member(address) != nil {
			return l
		}
	}
	if len(m.lanes) > 0 && (!in.anyPacket || in.firstStream == address) {
		return m.lanes[0]
	}
	for _, l := range m.lanes {
		if l.continuedBy(address, m.numberOf(*p)) {
			return l
		}
	}
	return nil
}

func (l *lane) member(address pft.Address) *member {
	if i := slices.IndexFunc(l.members, func(it member) bool { return it.address == address }); i >= 0 {
		return &l.members[i]
	}
	return nil
}

// continuedBy reports whether a packet looks like the lane's own sender leaving
// out the addresses, or broadcasting.
func (l *lane) continuedBy(address pft.Address, seq uint16) bool {
	same := func(a, b uint16) bool { return a == b || a == pft.Broadcast || b == pft.Broadcast }
	return l.runLength > 0 && seqnum.Follows(seq, l.latest, joiningGap) && !slices.ContainsFunc(l.members, func(it member) bool {
		return it.address.Present && address.Present && (!same(it.address.Source, address.Source) || !same(it.address.Dest, address.Dest))
	})
}

// laneFor returns the lane of a packet, new if need be.
func (m *merger) laneFor(w *waiter) *lane {
	l, address, in := m.findLane(&w.Packet), w.Address, w.in
	if !in.anyPacket {
		in.anyPacket, in.firstStream = true, address
	}
	if l == nil {
		return m.openLane(member{address, w.number})
	}
	known := l.member(address)
	switch {
	case known == nil && address != in.firstStream:
		l.members = append(l.members, member{address, w.number})
	case known == nil:
	case len(l.members) > 1 && seqnum.Follows(w.number, known.last, seqnum.Reorder) && !l.inRun(w.number) && !l.duplicate(w):
		// It counts on, but another member has had the number: they are two senders.
		m.split(l)
		return m.laneFor(w)
	default:
		known.last = w.number
	}
	return l
}

// split gives each member of a lane its own.
func (m *merger) split(l *lane) {
	m.resolveLane(l, everything)
	l.giveUpAll(m.tickOf(l))
	l.memory.forgetGivenUp()
	others := l.members[1:]
	l.members, l.runLength, l.started, l.stray = l.members[:1:1], 0, false, nil
	for _, other := range others {
		m.openLane(other)
	}
}

// openLane closes the lane that has been idle longest, if there are too many.
func (m *merger) openLane(first member) *lane {
	if len(m.lanes) == maxLanes {
		idle := slices.MinFunc(m.lanes[1:], func(a, b *lane) int { return cmp.Compare(a.used, b.used) })
		m.closeFeeds(idle)
		m.resolveLane(idle, everything)
		m.countLatecomers(idle, len(idle.kept))
		idle.giveUpAll(m.tickOf(idle))
		m.lanes = slices.DeleteFunc(m.lanes, func(l *lane) bool { return l == idle })
	}
	l := &lane{members: []member{first}, used: m.arrivals, orderer: orderer{
		offline: m.config.Offline,
		wait:    tick(m.wait),
		memory:  newMemory(tick(m.memorySpan())),
		counts:  &m.stats,
		spare:   &m.waiters,
		emit:    m.emit,
		held:    heldSet{},
	}}
	if m.config.Offline {
		l.wait, l.memory.span = seqnum.Reorder, offlineMemory
	}
	m.lanes = append(m.lanes, l)
	m.stats.Streams++
	return l
}

func (m *merger) tickOf(l *lane) tick {
	if m.config.Offline {
		return l.clock
	}
	return tick(m.now.Sub(m.epoch))
}

// heedRun takes the feed's word on whether a packet is of the present run.
func (l *lane) heedRun(w *waiter) {
	countsOn := w.expected || w.number == l.front()+1 && l.stray == nil && len(l.candidates.queue) == 0
	switch {
	case w.run == 0:
	case w.run > l.id && (l.runLength == 0 || countsOn):
		l.id, w.outside = w.run, false // the numbers go on
	case w.run > l.id:
		w.outside = true
	default:
		w.outside = false
		if l.stray != nil && l.stray.outside {
			l.stray = nil // whatever its number, this packet does not follow that one
		}
	}
}
