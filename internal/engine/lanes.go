package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxLanes is the most streams that are put in order at once.
	maxLanes = 16
	// joiningGap is how closely a new address must continue a lane's count to join it.
	joiningGap = 8
	// offlineMemory and minLiveMemory say how long packets are remembered.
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

	// feeder is the input that last brought a packet of the run, at fed.
	feeder int
	fed    tick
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
func (e *Engine) findLane(p pft.Packet) *lane {
	address, in := p.Address, &e.inputs[p.Input]
	for _, l := range e.lanes {
		if l.member(address) != nil {
			return l
		}
	}
	if len(e.lanes) > 0 && (!in.anyPacket || in.firstStream == address) {
		return e.lanes[0]
	}
	for _, l := range e.lanes {
		if l.continuedBy(address, p.Header.Seq) {
			return l
		}
	}
	return nil
}

func (l *lane) member(address pft.Address) *member {
	if i := slices.IndexFunc(l.members, func(m member) bool { return m.address == address }); i >= 0 {
		return &l.members[i]
	}
	return nil
}

// continuedBy reports whether a packet looks like the lane's own sender leaving
// out the addresses, or broadcasting.
func (l *lane) continuedBy(address pft.Address, seq uint16) bool {
	same := func(a, b uint16) bool { return a == b || a == pft.Broadcast || b == pft.Broadcast }
	return l.runLength > 0 && seqnum.Follows(seq, l.latest, joiningGap) && !slices.ContainsFunc(l.members, func(m member) bool {
		return m.address.Present && address.Present && (!same(m.address.Source, address.Source) || !same(m.address.Dest, address.Dest))
	})
}

// laneFor returns the lane of a packet, new if need be.
func (e *Engine) laneFor(w *waiter) *lane {
	l, address, in := e.findLane(w.Packet), w.Address, &e.inputs[w.Input]
	if !in.anyPacket {
		in.anyPacket, in.firstStream = true, address
	}
	if l == nil {
		return e.openLane(member{address, w.seq()})
	}
	m := l.member(address)
	switch {
	case m == nil && address != in.firstStream:
		l.members = append(l.members, member{address, w.seq()})
	case m == nil:
	case len(l.members) > 1 && seqnum.Follows(w.seq(), m.last, window) && !l.inRun(w.seq()) && !l.duplicate(w):
		// It counts on, but another member has had the number: they are two senders.
		e.split(l)
		return e.laneFor(w)
	default:
		m.last = w.seq()
	}
	return l
}

// split gives each member of a lane its own.
func (e *Engine) split(l *lane) {
	l.giveUpAll(e.tickOf(l))
	l.memory.forgetGivenUp()
	others := l.members[1:]
	l.members, l.runLength, l.started, l.stray = l.members[:1:1], 0, false, nil
	for _, m := range others {
		e.openLane(m)
	}
}

// openLane closes the lane that has been idle longest, if there are too many.
func (e *Engine) openLane(first member) *lane {
	if len(e.lanes) == maxLanes {
		idle := slices.MinFunc(e.lanes[1:], func(a, b *lane) int { return cmp.Compare(a.used, b.used) })
		idle.giveUpAll(e.tickOf(idle))
		e.lanes = slices.DeleteFunc(e.lanes, func(l *lane) bool { return l == idle })
	}
	l := &lane{members: []member{first}, used: e.arrivals, orderer: orderer{
		offline: e.config.Offline,
		wait:    tick(e.config.Wait),
		memory:  newMemory(tick(max(minLiveMemory, 4*e.config.Wait))),
		counts:  &e.stats,
		emit:    e.emit,
		held:    map[uint16]*waiter{},
	}}
	if e.config.Offline {
		l.wait, l.memory.span = window, offlineMemory
	}
	e.lanes = append(e.lanes, l)
	e.stats.Streams++
	return l
}

func (e *Engine) tickOf(l *lane) tick {
	if e.config.Offline {
		return l.clock
	}
	return tick(e.now.Sub(e.epoch))
}
