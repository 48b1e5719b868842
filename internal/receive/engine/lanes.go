package engine

import (
	"cmp"
	"slices"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/reorder"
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
)

// A lane is one stream. Senders with different PFT addresses count their
// packets independently, so each gets its own order.
type lane struct {
	engine  *Engine
	members []member
	buffer  *playout.Buffer
	// orderers has one for all inputs or, under a switch, one for each.
	orderers []orderer
	// used is the arrival number of its last packet. Its last new one came at fed, with the SEQ latest.
	used   uint64
	fed    tick
	latest uint16
	played recording
}

type orderer struct {
	*reorder.Orderer
	input int
}

// A member is an address in a lane. Members differ only in being absent or
// broadcast, so a lane has five at most.
type member struct {
	address pft.Address
	// recent has the SEQ and the digest of its last packets, last being the newest.
	last   uint16
	at     tick
	recent [seqnum.Reorder]uint64
}

func (m *member) note(a *delivery.Arrival) {
	m.last, m.at = a.Header.Seq, a.Began
	m.recent[m.last%seqnum.Reorder] = a.Digest<<16 | uint64(m.last)
}

// hasPassed reports whether the member has lately sent other bytes under a packet's number, or
// went past that so long ago that it has been given up.
func (m *member) hasPassed(a *delivery.Arrival, wait tick) bool {
	its := m.recent[a.Header.Seq%seqnum.Reorder]
	if its != 0 && uint16(its) == a.Header.Seq {
		return its>>16 != a.Digest<<16>>16 && seqnum.Near(m.last, a.Header.Seq, seqnum.Reorder)
	}
	return seqnum.Follows(m.last, a.Header.Seq, seqnum.Reorder) && a.Began-m.at >= wait
}

// laneFor returns the lane of a packet, new if need be. Several inputs are paths of one stream,
// whatever addresses each uses, so the first stream on each input shares the first lane.
func (e *Engine) laneFor(a *delivery.Arrival) *lane {
	in := e.inputs[a.Input]
	if !in.anyPacket {
		in.anyPacket, in.firstStream = true, a.Address
	}
	if (e.config.Trust != nil || e.config.Standby != nil) && len(e.lanes) > 0 {
		return e.lanes[0] // addresses are not signed, and a standby programme stands in for one stream
	}
	for _, l := range e.lanes {
		i := slices.IndexFunc(l.members, func(m member) bool { return m.address == a.Address })
		if i < 0 {
			continue
		}
		if own := &l.members[i]; len(l.members) > 1 && seqnum.Follows(a.Header.Seq, own.last, seqnum.Reorder) &&
			slices.ContainsFunc(l.members, func(m member) bool {
				return m.address != a.Address && m.hasPassed(a, e.site.Wait) && !own.restartedAfter(&m)
			}) {
			// It counts on, but another member has had the number: they are two senders.
			e.split(l)
			return e.laneFor(a)
		}
		l.members[i].note(a)
		return l
	}
	if len(e.lanes) > 0 && in.firstStream == a.Address {
		return e.lanes[0]
	}
	joining := member{address: a.Address}
	joining.note(a)
	for _, l := range e.lanes {
		if l.continuedBy(a) {
			l.members = append(l.members, joining)
			return l
		}
	}
	return e.openLane(joining)
}

// restartedAfter reports whether the member has gone back behind another's numbers, by more than
// two senders in one lane could lie apart.
func (m *member) restartedAfter(other *member) bool {
	return seqnum.Ahead(other.last, m.last) > 2*joiningGap
}

// continuedBy reports whether a packet looks like the lane's own sender leaving
// out the addresses, or broadcasting.
func (l *lane) continuedBy(a *delivery.Arrival) bool {
	same := func(x, y uint16) bool { return x == y || x == pft.Broadcast || y == pft.Broadcast }
	return seqnum.Follows(a.Header.Seq, l.latest, joiningGap) && !slices.ContainsFunc(l.members, func(m member) bool {
		return m.address.Present && a.Address.Present && (!same(m.address.Source, a.Address.Source) || !same(m.address.Dest, a.Address.Dest))
	})
}

// split gives each member of a lane a new one of its own.
func (e *Engine) split(l *lane) {
	l.play(e.now.Sub(e.epoch), delivery.Flushing)
	others := l.members[1:]
	l.members, l.orderers, l.buffer = l.members[:1:1], nil, playout.New(&e.site)
	for _, other := range others {
		e.openLane(other)
	}
}

// openLane closes the lane that has been idle longest, if there are too many.
func (e *Engine) openLane(first member) *lane {
	if len(e.lanes) == maxLanes {
		idle := slices.MinFunc(e.lanes[1:], func(a, b *lane) int { return cmp.Compare(a.used, b.used) })
		idle.play(e.now.Sub(e.epoch), delivery.Flushing)
		idle.buffer.Close()
		e.lanes = slices.DeleteFunc(e.lanes, func(l *lane) bool { return l == idle })
	}
	l := &lane{engine: e, members: []member{first}, buffer: playout.New(&e.site), used: e.arrivals}
	e.lanes = append(e.lanes, l)
	e.stats.Streams++
	e.site.Room = max(room/len(e.lanes), 2*e.config.MaxPacket)
	e.ordering.Room = e.site.Room
	return l
}

// add gives a packet to the playout buffer if it has air time to protect, and else to an orderer.
func (l *lane) add(a *delivery.Arrival, now tick) (fate delivery.Fate, standing delivery.Standing) {
	e := l.engine
	in := e.inputs[a.Input]
	a.Guarded = in.oneSender() || a.Signature.Run != 0
	// A lone pipe or line is read whole, like a file.
	readWhole := !a.Peer.IsValid() && len(e.site.Priority) == 1 && !e.site.Schedule.Timed() && a.Signature.Run == 0
	if a.Guarded && !readWhole && !e.config.Offline {
		fate, standing = l.buffer.File(a, now)
	} else {
		fate, standing = l.ordererOf(a.Input).Add(a, now)
		if fate == delivery.Kept && standing == delivery.OfFeed {
			l.buffer.Hear(a.Input, a.Whole)
		}
	}
	l.used = e.arrivals
	if fate == delivery.Kept && standing == delivery.OfFeed {
		in.pace.note(a)
		l.fed, l.latest = a.Ready, a.Header.Seq
	}
	return fate, standing
}

func (l *lane) ordererOf(input int) *reorder.Orderer {
	if l.engine.site.Mode != playout.Switch {
		input = playout.NoInput
	}
	for _, o := range l.orderers {
		if o.input == input {
			return o.Orderer
		}
	}
	o := orderer{reorder.New(&l.engine.ordering, l.ordered), input}
	l.orderers = append(l.orderers, o)
	return o.Orderer
}

// ordered takes a packet from an orderer. It goes through the buffer only if that has work with it.
func (l *lane) ordered(a *delivery.Arrival) {
	e := l.engine
	if e.config.Offline || !e.site.Schedule.Timed() && e.site.Fill == 0 && !e.site.Grid && e.site.Mode != playout.Switch && l.buffer.Waiting() == 0 {
		e.out = append(e.out, a.Delivery)
		e.credit(&a.Delivery)
		return
	}
	l.buffer.Append(a, e.now.Sub(e.epoch))
}

func (l *lane) play(now tick, urgency delivery.Urgency) (hesitant bool) {
	for _, o := range l.orderers {
		hesitant = o.Release(now, urgency) || hesitant
	}
	e, before := l.engine, len(l.engine.out)
	out, undecided := l.buffer.Play(e.out, now, urgency)
	e.out = out
	for i := before; i < len(out); i++ {
		e.credit(&out[i])
	}
	return hesitant || undecided
}

// playFile lets out what a packet of a file has made ready. A lane's clock is its own packets,
// so one that has gone idle is emptied, or its tail would leave at the end of the file.
func (e *Engine) playFile(latest *lane) {
	for _, l := range e.lanes {
		if l != latest && e.arrivals-l.used == seqnum.Reorder {
			l.play(0, delivery.Flushing)
		}
	}
	latest.orderers[0].Release(0, delivery.Decided)
}

func (e *Engine) flushFile() {
	for _, l := range slices.SortedFunc(slices.Values(e.lanes), func(a, b *lane) int { return cmp.Compare(a.used, b.used) }) {
		l.play(0, delivery.Flushing)
	}
}

func (l *lane) deadline() tick {
	soonest := l.buffer.Deadline()
	for _, o := range l.orderers {
		soonest = min(soonest, o.Deadline())
	}
	return soonest
}

// forget lets the packets that an input has brought come again.
func (l *lane) forget(input int) {
	l.buffer.Forget(input)
	l.ordererOf(input).Forget()
}

// remove lets out what an input's own orderer holds, so that its number can go to another.
func (l *lane) remove(input int) {
	l.orderers = slices.DeleteFunc(l.orderers, func(o orderer) bool {
		return o.input == input && !o.Release(l.engine.now.Sub(l.engine.epoch), delivery.Flushing)
	})
}
