package engine

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A Unit is a datagram, or a piece of a stream.
type Unit struct {
	Bytes []byte
	// Peer is not valid where the link has no addresses.
	Peer netip.AddrPort
	// Age is how long ago it reached this host.
	Age time.Duration
	// Held is how long the link has already kept it waiting for a gap.
	Held time.Duration
}

// Push is PushUnit for a link without addresses.
func (e *Engine) Push(now time.Time, input int, b []byte) error {
	return e.PushUnit(now, input, Unit{Bytes: b})
}

// PushUnit copies what it keeps. An error tells why all or part of the unit was dropped; see
// fault.Of. For a file, now is the unit's recorded time.
func (e *Engine) PushUnit(now time.Time, input int, u Unit) error {
	in := e.inputs[input]
	e.now, in.via = now, u.Peer
	var refused error
	for first := true; first || len(u.Bytes) > 0; first = false {
		n, err := e.pushOne(in, &u)
		refused = cmp.Or(err, refused)
		if n == 0 {
			break
		}
		u.Bytes = u.Bytes[n:]
	}
	if e.config.Offline {
		e.collectPool(in.pool) // so that the result does not depend on when Collect is called
	}
	return refused
}

// pushOne returns the size of the packet or fragment at the start of a unit, or 0 if there is none.
func (e *Engine) pushOne(in *input, u *Unit) (int, error) {
	b := u.Bytes
	if len(b) < len(pft.Sync) || b[0] != pft.Sync[0] && b[0] != af.Sync[0] {
		return 0, fault.NotDCP
	}
	if b[0] != pft.Sync[0] {
		from := e.senderOf(in, u.Peer, &pft.Header{})
		key := bareKey(b)
		e.keepAges(from, key)
		n, err := in.pool.PushPacket(e.now, from.poolInput, b)
		if err == nil {
			in.stats.Packets++
			in.heard = e.now
			from.ages.note(key, u, e.now)
		}
		return n, err
	}
	f, err := pft.Parse(b)
	switch {
	case err != nil:
		return 0, err
	case e.config.NoPFT:
		err = fault.Profile
	case !in.filter.Accepts(f.Address):
		err = fault.Filtered
	default:
		from := e.senderOf(in, u.Peer, &f.Header)
		e.keepAges(from, f.Pseq)
		err = in.pool.Push(e.now, from.poolInput, f)
		if err == nil {
			in.stats.Fragments++
			in.heard = e.now
			from.ages.note(f.Pseq, u, e.now)
		}
	}
	return f.Size(), err
}

func (e *Engine) collectPool(p *pft.Reassembler) { e.handIn(p.Collect(e.decoded[:0], e.now)) }

func (e *Engine) handIn(packets []pft.Packet) {
	for i := range packets {
		e.handInOne(&packets[i])
	}
	if e.config.Offline && len(packets) > 0 {
		e.settleCopies(false)
	}
	clear(packets)
	e.decoded = packets
}

// handInOne reads a whole packet, checks its signature and gives it to its lane.
func (e *Engine) handInOne(p *pft.Packet) {
	in := e.inputs[inputOf(p.Input)]
	from := senderOfPacket(in, p)
	if e.site.Disabled>>in.number&1 != 0 {
		return
	}
	a := &e.arrival
	*a = delivery.Arrival{Delivery: Delivery{Packet: *p}, Peer: from.peer, Via: in.via, Preroll: in.rules.Preroll}
	if !p.Pooled {
		a.Lag = max(in.lag.mean, 0)
	}
	a.Input = in.number
	if !p.Time.IsZero() || !e.config.Offline {
		began, whole, held := from.ages.of(p)
		a.Held = held
		a.Ready = p.Ready.Sub(e.epoch)
		a.Began, a.Whole = p.Time.Sub(e.epoch)-began, a.Ready-whole
		if p.Pooled && !e.config.Offline {
			// The oldest fragments may be another run's, and nothing must seem to have come sooner than it has.
			a.Began = max(a.Began, a.Whole-e.assembly.mean-max(in.lag.mean, 0))
		}
	}
	e.filing = p
	if e.config.Trust == nil {
		a.Digest = maphash.Bytes(e.seed, p.Bytes)
	} else if !e.checkSignature(a, from) {
		return
	}
	a.Frame = delivery.FrameOf(p)
	in.frames = in.frames || delivery.IsFeed(&a.Frame)
	in.otherPayload = in.otherPayload || !delivery.IsFeed(&a.Frame)
	if e.site.Mode == playout.ByCounter && a.Frame.CounterModulus == 0 {
		e.stats.NoCounter++
	}

	e.arrivals++
	e.adaptWait(p)
	sentAsCopy := e.noteCopy(a, p)
	from.follow(a)
	l := e.laneFor(a)
	if l.isPlayed(a) {
		e.stats.Duplicate++
		in.pool.Recycle(p.Bytes)
		return
	}
	fate, standing := l.add(a, e.now.Sub(e.epoch))
	if fate != delivery.Kept && l.holdsReplay(a, from) {
		return
	}
	e.judgeSender(from, standing)
	if standing == delivery.OfFeed && e.config.OnWhole != nil {
		// A foreign packet must not keep the feed's, under the same number, from being asked for again.
		e.config.OnWhole(a.Packet)
	}
	if fate != delivery.Kept {
		in.pool.Recycle(p.Bytes)
		if fate != delivery.Late && sentAsCopy {
			e.stats.Duplicate++
		}
	}
	if e.config.Offline {
		e.playFile(l)
	}
}

// checkSignature reports whether a packet is genuine and may be put in order. Nothing that is
// not signed counts, so a copy is known by what is.
func (e *Engine) checkSignature(a *delivery.Arrival, from *sender) bool {
	var wall time.Time
	if !e.config.Offline && !from.in.rules.Recorded {
		wall = e.site.Schedule.Wall(a.Packet.Ready)
	}
	genuine, err := e.config.Trust.Check(&a.Packet, wall)
	if err != nil {
		e.judgeSender(from, delivery.Rival)
		if e.config.OnUntrusted != nil {
			e.config.OnUntrusted(a.Input, a.Peer, fault.Of(err))
		}
		from.in.pool.Recycle(a.Bytes)
		return false
	}
	a.Signature, a.Digest = genuine.Signature, genuine.Digest
	return true
}

// discard counts a packet that was kept and will not go out.
func (e *Engine) discard(a *delivery.Arrival, why delivery.Refusal) {
	in := e.inputs[a.Input]
	if in == nil {
		return
	}
	if why == delivery.Foreign {
		e.countForeign(a.Input, a.Peer, 1)
	}
	in.pool.Recycle(a.Bytes)
}

func (e *Engine) countForeign(input int, peer netip.AddrPort, packets uint64) {
	e.stats.Foreign += packets
	e.stats.ForeignPeer = peer
	if in := e.inputs[input]; in != nil {
		in.stats.Foreign += packets
		in.stats.ForeignPeer = peer
	}
}

// overtook reports whether a packet that was sent before the one at hand may be in reassembly.
func (e *Engine) overtook(a *delivery.Arrival) bool {
	p := e.filing
	if p == nil || len(p.Bytes) == 0 || &p.Bytes[0] != &a.Bytes[0] {
		return false // it came earlier, and has had its wait
	}
	if e.site.Mode == playout.ByCounter && !e.begun && slices.ContainsFunc(e.inputs, (*input).isBeginning) {
		return true
	}
	pool := e.inputs[a.Input].pool
	if p.Fragmented && inside.Of(pool).Earlier(*p) > 0 {
		return true
	}
	// Across a restart, an earlier packet can have any Pseq.
	unproven := false
	inside.Of(pool).Concede(func(other pft.Packet) bool {
		unproven = unproven || other.Ready.Before(p.Time)
		return false
	})
	return unproven || (!p.Fragmented || e.begun) && inside.Of(pool).Overtook(*p)
}
