package soak

import (
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/send/pseq"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak/ledger"
	"github.com/dcp/dcp/pkg/pft"
)

// A path plans the datagrams of one output, and carries them.
type path struct {
	*Soak
	number   int
	encoder  pft.Encoder
	pseq     pseq.Counter
	spreader *spread.Spreader
	// spreading are the packets in the spreader, and spreadFrom the first one's number there.
	spreading  []*ledger.Packet
	spreadFrom uint64
	due        []spread.Fragment

	link *ledger.Link
	// back and byPseq are for resending. Without that, back is nil.
	back   *ledger.Link
	byPseq ledger.Index[uint16]
}

func (p *path) plan(packet *ledger.Packet, wire []byte) error {
	if p.spreader.Full() {
		return command.Usage("--spread holds back more than a sender has room for")
	}
	if p.config.restartsAt(packet.Number) {
		p.pseq = pseq.Counter{}
	}
	pseq := p.pseq.Next(p.config.seq(packet.Number))
	fragments, layout, err := p.encoder.Append(nil, pseq, wire)
	if err != nil {
		return err
	}
	p.spreader.Add(epoch.Add(p.now), fragments, layout.FragmentSize, p.config.FramePeriod())
	p.spreading = append(p.spreading, packet)
	if p.back != nil {
		p.byPseq.Add(pseq, packet)
	}
	packet.Pending += layout.Count
	p.streamBytes += uint64(len(fragments))
	return nil
}

func (p *path) deadline() time.Duration {
	next := never
	if due, ok := p.spreader.Deadline(); ok {
		next = due.Sub(epoch)
	}
	for _, link := range [...]*ledger.Link{p.link, p.back} {
		if link == nil {
			continue
		}
		if due, ok := link.Deadline(); ok {
			next = min(next, due)
		}
	}
	return next
}

// step does all that is due.
func (p *path) step() error {
	p.depart()
	for a, ok := p.link.Receive(p.now); ok; a, ok = p.link.Receive(p.now) {
		if a.Sent == nil {
			continue
		}
		// The books come first, since a delivery may follow at once.
		if a.Packet != nil {
			p.books.Arrive(a.Packet, p.ends.now(), p.number, a.Sent, a.Got)
		}
		if err := p.ends.arrive(p.number, a.Got); err != nil {
			return err
		}
	}
	if p.back == nil {
		return nil
	}
	return p.carryTalk()
}

func (p *path) depart() {
	p.due = p.spreader.Due(p.due[:0], epoch.Add(p.now))
	for _, f := range p.due {
		packet := p.spreading[f.Packet-p.spreadFrom]
		packet.Pending--
		// One that the kernel has dropped goes as nil, so that the rest keep their fates.
		p.link.Send(p.now, p.ends.departed(p.number, f.Bytes), packet)
		if f.Last { // packets end in order
			p.spreading, p.spreadFrom = p.spreading[1:], p.spreadFrom+1
		}
	}
}

func (p *path) carryTalk() error {
	for a, ok := p.back.Receive(p.now); ok; a, ok = p.back.Receive(p.now) {
		if err := p.ends.request(p.number, a.Got); err != nil {
			return err
		}
	}
	answers, requests := p.ends.talk(p.number)
	for _, answer := range answers {
		var packet *ledger.Packet
		if f, isPFT := ledger.FragmentOf(answer); isPFT {
			packet = p.byPseq.Find(f.Pseq)
			p.resend.Fragments++
		}
		p.extraBytes += uint64(len(answer))
		p.link.Send(p.now, answer, packet)
	}
	for _, request := range requests {
		p.resend.Requests++
		p.back.Send(p.now, request, nil)
	}
	return nil
}
