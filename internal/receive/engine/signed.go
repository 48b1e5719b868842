package engine

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/pkg/pft"
)

// maxSigners is how many signers' runs one input keeps track of.
const maxSigners = 16

// orderSigned is orderOne under Config.Trust. Nothing that is not signed counts: the
// packet's number takes the place of its SEQ until it leaves, its run that of its
// sender, and all PFT addresses are one stream.
func (m *merger) orderSigned(p *pft.Packet) {
	in := m.input(p.Input)
	carrier := senderOfPacket(in, p)
	genuine, err := m.config.Trust.Check(*p, m.wallFor(in, p.Ready))
	if err != nil {
		m.refuseUntrusted(carrier, p, err)
		return
	}
	// An address that brings genuine packets keeps its place, however many others send.
	carrier.lastGood = p.Ready
	if !carrier.member {
		m.enrol(carrier)
	}

	w := m.waiters.Get()
	*w = waiter{Packet: *p, in: in, digest: genuine.Digest, content: genuine.Digest, frame: delivery.FrameOf(*p)}
	w.Header.Seq = genuine.Number
	w.number = m.numberOf(w.Packet)
	w.from = m.signerOf(in, genuine)
	w.from.peer, w.from.heard = carrier.peer, p.Ready
	if len(m.lanes) == 0 {
		m.openLane(member{})
	}
	l := m.lanes[0]
	if m.config.Offline {
		m.place(l, w)
		return
	}
	l.memory.expire(m.tickOf(l))
	w.feed = m.feedFor(l, in)
	w.feed.guarded = true
	m.screen(w.feed, w)
}

// wallFor returns the time of day to check an input's packet by, or zero for a recording.
func (m *merger) wallFor(in *input, now time.Time) time.Time {
	if m.config.Offline || in.rules.Recorded {
		return time.Time{}
	}
	return m.config.Release.Wall(now)
}

func (m *merger) refuseUntrusted(carrier *sender, p *pft.Packet, err error) {
	m.countUntrusted(carrier, err)
	if !carrier.member && !carrier.rival {
		m.markRival(carrier) // its fragments are kept out of the pool
	}
	m.pool.Recycle(p.Bytes)
}

func (m *merger) countUntrusted(carrier *sender, err error) {
	if errors.Is(err, trust.ErrPassed) {
		m.stats.Duplicate++
	} else if m.config.OnUntrusted != nil {
		m.config.OnUntrusted(carrier.in.number, carrier.peer, fault.Of(err))
	}
}

// signerOf returns the sender that stands for a run on an input.
func (m *merger) signerOf(in *input, genuine trust.Genuine) *sender {
	for _, s := range in.signers {
		if s.run == genuine.Run {
			return s
		}
	}
	if len(in.signers) == maxSigners {
		m.forgetSender(slices.MinFunc(in.signers, byPromise))
	}
	s := &sender{in: in, run: genuine.Run, isSigner: true}
	in.signers = append(in.signers, s)
	return s
}

// claimedNumber is numberOf for a packet that is still in the pool.
func (m *merger) claimedNumber(p pft.Packet) uint16 {
	if m.config.Trust != nil {
		p.Header.Seq = m.config.Trust.Peek(p)
	}
	return m.numberOf(p)
}

// asSent gives a packet back its own SEQ.
func asSent(p pft.Packet) pft.Packet {
	const seqAt = 6
	p.Header.Seq = binary.BigEndian.Uint16(p.Bytes[seqAt:])
	return p
}

// lastCheck passes the deliveries from first on through Config.Trust once more.
func (e *Engine) lastCheck(deliveries []Delivery, first int) []Delivery {
	if e.config.Trust == nil || len(e.mergers) == 0 {
		return deliveries
	}
	kept := deliveries[:first]
	for _, d := range deliveries[first:] {
		in := e.inputs[d.Input]
		if in == nil {
			in = &input{number: d.Input, merger: e.mergers[0]} // it has just been removed
		}
		if err := e.config.Trust.Deliver(d.Packet, in.merger.wallFor(in, d.Ready)); err != nil {
			in.merger.countUntrusted(&sender{in: in}, err)
			continue
		}
		d.Packet = asSent(d.Packet)
		kept = append(kept, d)
	}
	clear(deliveries[len(kept):])
	return kept
}
