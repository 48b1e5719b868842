package engine

import (
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxLanes is the most streams that are put in order at once.
	maxLanes = 16
	// offlineMemory and minLiveMemory say how long packets are remembered.
	offlineMemory = 1024
	minLiveMemory = 10 * time.Second
)

// A lane is one stream. Senders with different PFT addresses count their
// packets independently, so each gets its own order.
type lane struct {
	orderer
	address pft.Address
	clock   tick   // offline: the packets so far
	used    uint64 // the arrival number of its last packet

	// feeder is the input that last brought a packet of the run, at fed.
	feeder int
	fed    tick
}

// streamOf returns the address that identifies a packet's stream. Behind a
// filter, a broadcast is part of the stream that was asked for.
func (e *Engine) streamOf(p pft.Packet) pft.Address {
	address, filter := p.Address, e.inputs[p.Input].filter
	if address.Present && filter.BySource {
		address.Source = filter.Source
	}
	if address.Present && filter.ByDest {
		address.Dest = filter.Dest
	}
	return address
}

// findLane returns the lane of a packet, or nil if it needs a new one. Several
// inputs are paths of one stream, whatever addresses each uses, so the first
// stream on each input shares the first lane.
func (e *Engine) findLane(p pft.Packet) *lane {
	address, in := e.streamOf(p), &e.inputs[p.Input]
	for _, l := range e.lanes {
		if l.address == address {
			return l
		}
	}
	if len(e.lanes) > 0 && (!in.anyPacket || in.firstStream == address) {
		return e.lanes[0]
	}
	return nil
}

func (e *Engine) laneFor(p pft.Packet) *lane {
	l := e.findLane(p)
	if in := &e.inputs[p.Input]; !in.anyPacket {
		in.anyPacket, in.firstStream = true, e.streamOf(p)
	}
	if l != nil {
		return l
	}
	if len(e.lanes) == maxLanes {
		idle := slices.MinFunc(e.lanes[1:], func(a, b *lane) int { return int(int64(a.used - b.used)) })
		for idle.oldest() != nil {
			idle.giveUpBeforeOldest(e.tickOf(idle))
		}
		e.lanes = slices.DeleteFunc(e.lanes, func(l *lane) bool { return l == idle })
	}
	l = &lane{address: e.streamOf(p), orderer: orderer{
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
