package engine

import (
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxSenders is how many senders one input keeps track of, and maxRanks how many
	// of them may share a PFT address. Past either, the least promising is forgotten.
	maxSenders = 64
	maxRanks   = 8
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
	// Checksums means that the link drops what it damages; see [pft.Reassembler.NoteChecksums].
	Checksums bool
	// Recorded means that it is a file, whose signatures may be of any age.
	Recorded bool
}

// A sender is one network address that sends one stream to one input.
type sender struct {
	in      *input
	peer    netip.AddrPort // not valid where the link has no addresses
	address pft.Address
	// poolInput is its input number in the reassembler, which so keeps its fragments
	// apart from those of others with the same PFT address.
	poolInput int
	heard     time.Time
	// replaced means that it was silent when another sender appeared. What it has
	// left in reassembly must not be spliced with the packets of a restart.
	replaced bool
	// isSigner means that it stands for a signer's run, and not for an address.
	isSigner bool
	run      signature.Run

	standing
}

// inputOf returns the input that a number in the reassembler belongs to.
func inputOf(poolInput int) int { return poolInput % MaxInputs }

// senderOf returns the sender of a unit, new if need be.
func (m *merger) senderOf(in *input, peer netip.AddrPort, address pft.Address) *sender {
	takesAll := in.rules.Senders == AllSenders || in.rules.Senders == OneSenderOfFrames && in.otherPayload && !in.frames
	if takesAll && m.config.Trust == nil {
		peer = netip.AddrPort{}
	}
	s := in.lastSender
	if s == nil || s.peer != peer || s.address != address {
		s = m.findSender(in, peer, address)
		in.lastSender = s
	}
	s.heard = m.now
	if s.replaced {
		s.replaced = false
		m.isolate(s)
	}
	return s
}

func (m *merger) findSender(in *input, peer netip.AddrPort, address pft.Address) *sender {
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
	rank := m.freeRank(in, address)
	in.ranks = max(in.ranks, rank+1)
	for _, other := range in.senders {
		if other.address == address && m.now.Sub(other.heard) >= m.wait {
			other.replaced = true
			m.isolate(other)
		}
	}
	s := &sender{in: in, peer: peer, address: address, poolInput: in.number + rank*MaxInputs}
	in.senders = append(in.senders, s)
	if in.rules.Checksums {
		m.pool.NoteChecksums(s.poolInput)
	}
	m.isolate(s)
	return s
}

// freeRank makes room for a sender, and returns the lowest rank that its PFT
// address has free.
func (m *merger) freeRank(in *input, address pft.Address) int {
	if len(in.senders) == maxSenders {
		m.forgetSender(slices.MinFunc(in.senders, byPromise))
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
	m.forgetSender(weakest)
	return weakest.poolInput / MaxInputs
}

// byPromise puts first the sender that is least likely to carry the feed, so that a
// flood from many addresses pushes out only its own kind.
func byPromise(a, b *sender) int {
	if order := a.lastGood.Compare(b.lastGood); order != 0 && (a.works() || b.works()) {
		return order
	}
	return a.heard.Compare(b.heard)
}

// works reports whether the sender has brought the feed lately.
func (s *sender) works() bool {
	return s.member && s.in.heard.Sub(s.lastGood) < minLiveMemory
}

func (m *merger) forgetSender(s *sender) {
	m.dropHeld(s, len(s.held))
	s.member = false
	isIt := func(other *sender) bool { return other == s }
	s.in.senders = slices.DeleteFunc(s.in.senders, isIt)
	s.in.signers = slices.DeleteFunc(s.in.signers, isIt)
}

// senderOfPacket returns a stand-in for a sender that has been forgotten.
func senderOfPacket(in *input, p *pft.Packet) *sender {
	for _, s := range in.senders {
		if s.poolInput == p.Input && s.address == p.Address {
			return s
		}
	}
	return &sender{in: in, address: p.Address, poolInput: p.Input}
}

// isolate tells the reassembler whether the sender's fragments may pool with others.
func (m *merger) isolate(s *sender) {
	if s.isSigner {
		return // fragments come from addresses
	}
	sharesPoolInput := slices.ContainsFunc(s.in.senders, func(other *sender) bool {
		return other != s && other.poolInput == s.poolInput && other.member
	})
	foreign := (s.rival || s.replaced) && !sharesPoolInput
	// Multiplexers whose SEQs differ send different bytes.
	m.pool.Isolate(s.poolInput, m.config.ByCounter && len(m.inputs) > 1 || s.in.differing >= foreignAfter || foreign)
}

// poolInputs lists the numbers that an input has used in the reassembler.
func (in *input) poolInputs(yield func(int) bool) {
	for rank := range max(in.ranks, 1) {
		if !yield(in.number + rank*MaxInputs) {
			return
		}
	}
}
