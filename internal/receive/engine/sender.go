package engine

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxSenders is how many senders one input keeps track of, and maxRanks how many
	// of them may share a PFT address. Past either, the least promising is forgotten.
	maxSenders = 64
	maxRanks   = 8
	// remembered is how long a sender or a packet's copies are kept in mind.
	remembered = 10 * time.Second
)

// Senders says whose packets an input delivers.
type Senders uint8

const (
	// OneSenderOfFrames takes one sender at a time for MDI and EDI, and all for
	// other payloads.
	OneSenderOfFrames Senders = iota
	// OneSender takes one sender at a time, whatever the payload.
	OneSender
	// AllSenders does not tell senders apart.
	AllSenders
)

// InputRules are what the engine must know of an input's link.
type InputRules struct {
	Senders Senders
	// Preroll means that the peer may repeat its past in a burst at each connection.
	Preroll bool
	// Checksums means that the link drops what it damages, so that a repair needs less proof.
	Checksums bool
	// Recorded means that it is a file, whose signatures may be of any age.
	Recorded bool
}

type input struct {
	number int
	filter pft.Filter
	rules  InputRules
	pool   *pft.Reassembler
	stats  InputStats
	// since is how many packets had come when it was added.
	since uint64
	heard time.Time
	via   netip.AddrPort
	lag   lag
	pace  pace
	// sharesPackets means that it has brought the same packet as another input.
	sharesPackets bool
	// firstStream is the address of its first packet, if it has had any.
	anyPacket   bool
	firstStream pft.Address
	// frames means that it has brought MDI or EDI, and otherPayload anything else.
	frames, otherPayload bool

	senders    []*sender
	lastSender *sender
	// ranks is how many senders have shared a PFT address, at most.
	ranks int
}

// isBeginning reports whether the input has brought fragments, and no packet yet.
func (in *input) isBeginning() bool { return in != nil && in.stats.Fragments > 0 && !in.anyPacket }

// oneSender reports whether the input takes one sender at a time.
func (in *input) oneSender() bool {
	return in.rules.Senders == OneSender || in.rules.Senders == OneSenderOfFrames && (in.frames || !in.otherPayload)
}

// A sender is one network address that sends one stream to one input.
type sender struct {
	in      *input
	peer    netip.AddrPort // not valid where the link has no addresses
	address pft.Address
	// poolInput is its input number in the reassembler, which so keeps its fragments
	// apart from those of others with the same PFT address.
	poolInput int
	// lastGood is when it last brought a packet of the feed.
	heard, lastGood time.Time
	// It is isolated while it brings something else, until foreignUntil. It also is if it was
	// silent when another appeared, lest its remains be spliced with the packets of a restart.
	isolated     bool
	foreignUntil time.Time
	// pseq is that of its last fragment.
	pseq uint16
	ages ages
	replay
}

// inputOf returns the input that a number in the reassembler belongs to.
func inputOf(poolInput int) int { return poolInput % MaxInputs }

// senderOf returns the sender of a unit, new if need be. A bare packet has the zero header.
func (e *Engine) senderOf(in *input, peer netip.AddrPort, h *pft.Header) *sender {
	if !in.oneSender() && e.config.Trust == nil {
		peer = netip.AddrPort{}
	}
	s := in.lastSender
	if s == nil || s.peer != peer || s.address != h.Address {
		s = e.findSender(in, peer, h)
		in.lastSender = s
	}
	s.heard, s.pseq = e.now, h.Pseq
	if s.isolated && !e.now.Before(s.foreignUntil) {
		s.isolated = false
		e.isolate(s)
	}
	return s
}

func (e *Engine) findSender(in *input, peer netip.AddrPort, h *pft.Header) *sender {
	address := h.Address
	for _, s := range in.senders {
		if s.peer == peer && s.address == address {
			return s
		}
	}
	// An input that stops telling senders apart may be in the middle of a packet.
	if last := in.lastSender; !peer.IsValid() && last != nil && last.address == address && slices.Contains(in.senders, last) {
		last.peer = peer
		return last
	}
	rank := in.freeRank(address)
	in.ranks = max(in.ranks, rank+1)
	for _, other := range in.senders {
		if other.address == address && e.now.Sub(other.heard) >= e.site.Wait && !other.isCarriedOnBy(peer, h) {
			other.isolated = true
			e.isolate(other)
		}
	}
	s := &sender{in: in, peer: peer, address: address, poolInput: in.number + rank*MaxInputs}
	in.senders = append(in.senders, s)
	if in.rules.Checksums {
		inside.Of(in.pool).NoteChecksums(s.poolInput)
	}
	e.isolate(s)
	return s
}

// isCarriedOnBy reports whether another port of a sender's machine begins in the middle of one of
// its last packets, as after a NAT's change and unlike a restart.
func (s *sender) isCarriedOnBy(peer netip.AddrPort, h *pft.Header) bool {
	const interleaved = 4
	return peer.Addr() == s.peer.Addr() && h.Index > 0 && s.pseq-h.Pseq <= interleaved
}

// freeRank makes room for a sender, and returns the lowest rank that its PFT address has free.
func (in *input) freeRank(address pft.Address) int {
	if len(in.senders) == maxSenders {
		in.forget(slices.MinFunc(in.senders, byPromise))
	}
	var ranked [maxRanks]*sender
	for _, s := range in.senders {
		if s.address == address {
			ranked[s.poolInput/MaxInputs] = s
		}
	}
	if rank := slices.Index(ranked[:], nil); rank >= 0 {
		return rank
	}
	weakest := slices.MinFunc(ranked[:], byPromise)
	in.forget(weakest)
	return weakest.poolInput / MaxInputs
}

func (in *input) forget(s *sender) {
	in.senders = slices.DeleteFunc(in.senders, func(other *sender) bool { return other == s })
}

// byPromise puts first the sender that is least likely to carry the feed, so that a
// flood from many addresses pushes out only its own kind.
func byPromise(a, b *sender) int {
	if order := a.lastGood.Compare(b.lastGood); order != 0 && (a.works() || b.works()) {
		return order
	}
	return a.heard.Compare(b.heard)
}

func (s *sender) works() bool { return s.in.heard.Sub(s.lastGood) < remembered }

// senderOfPacket returns a stand-in for a sender that has been forgotten.
func senderOfPacket(in *input, p *pft.Packet) *sender {
	for _, s := range in.senders {
		if s.poolInput == p.Input && s.address == p.Address {
			return s
		}
	}
	return &sender{in: in, address: p.Address, poolInput: p.Input}
}

// judgeSender keeps the fragments of one that brings something else from pooling with the feed's.
func (e *Engine) judgeSender(s *sender, standing delivery.Standing) {
	switch {
	case standing == delivery.OfFeed:
		s.lastGood = e.now
	case standing == delivery.Rival && e.now.Sub(s.lastGood) > time.Second: // else it only shares the feed's address
		s.foreignUntil = e.now.Add(maxLagWait)
		s.isolated = true
		e.isolate(s)
	}
}

func (e *Engine) isolate(s *sender) {
	sharesPoolInput := slices.ContainsFunc(s.in.senders, func(other *sender) bool {
		return other != s && other.poolInput == s.poolInput && other.works()
	})
	// Multiplexers whose SEQs differ send different bytes.
	multiplexers := e.config.Offline && e.site.Mode == playout.ByCounter && len(e.inputs) > 1
	inside.Of(s.in.pool).Isolate(s.poolInput, multiplexers || s.isolated && !sharesPoolInput)
}

// poolInputs lists the numbers that an input has used in the reassembler.
func (in *input) poolInputs(yield func(int) bool) {
	for rank := range max(in.ranks, 1) {
		if !yield(in.number + rank*MaxInputs) {
			return
		}
	}
}

// ages has how long a sender's last packets lay in the socket. The reassembler goes by the time
// of reading, which never runs backwards. It is nil until any has lain there for long.
type ages []age

type age struct {
	key uint16
	// read is when its first fragment was read. That one had waited for first, and its last for last.
	read        time.Time
	first, last time.Duration
	// held is the longest Unit.Held of its fragments.
	held time.Duration
}

func bareKey(packet []byte) uint16 {
	const seqAt = 6
	if len(packet) < seqAt+2 {
		return 0
	}
	return binary.BigEndian.Uint16(packet[seqAt:])
}

// keepAges takes in what is ready before a long backlog makes a sender forget how old that is.
func (e *Engine) keepAges(s *sender, key uint16) {
	if s.ages == nil {
		return
	}
	if a := &s.ages[int(key)%len(s.ages)]; a.key != key && a.read.Equal(e.now) {
		e.collectPool(s.in.pool)
	}
}

func (s *ages) note(key uint16, u *Unit, now time.Time) {
	const kept = 256
	if *s == nil {
		if max(u.Age, u.Held) < 5*time.Millisecond {
			return
		}
		*s = make(ages, kept)
	}
	a := &(*s)[key%kept]
	// Fragments that came far apart may be of two packets, and none must seem older than it is.
	if a.key != key || now.Sub(a.read)+a.first-u.Age > pft.DefaultWait {
		*a = age{key: key, read: now, first: u.Age}
	}
	a.last, a.held = u.Age, max(a.held, u.Held)
}

func (s ages) of(p *pft.Packet) (first, last, held time.Duration) {
	key := p.Pseq
	if !p.Fragmented {
		key = p.Header.Seq
	}
	if s == nil || s[int(key)%len(s)].key != key {
		return 0, 0, 0
	}
	a := &s[int(key)%len(s)]
	if a.read.Before(p.Time) {
		return a.last, a.last, 0 // the number has been used before
	}
	if a.read.After(p.Time) {
		return 0, a.last, a.held // its first fragment was read long before
	}
	return a.first, a.last, a.held
}
