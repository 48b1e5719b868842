// Package delivery has the packet that the stages of the receiver pass to each other.
package delivery

import (
	"slices"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

// A Delivery is a packet whose turn has come.
type Delivery struct {
	pft.Packet
	// LostBefore is how many numbers were given up just before it.
	LostBefore int
	// Copies is nil with a single path.
	Copies *Copies
}

// Copies tells how the paths have fared with one packet. The engine goes on filling it
// in after the delivery, as slower paths bring theirs.
type Copies struct {
	Outcomes   []*pft.Outcome
	WithoutFEC bool
	// Closed means that the wait for a copy that needs no repair is over.
	Closed bool
}

// Intact reports whether any copy needed no repair.
func (c *Copies) Intact() bool {
	return c.WithoutFEC || slices.ContainsFunc(c.Outcomes, func(o *pft.Outcome) bool { return o.Settled() && !o.Repaired() })
}

// A Repair tells whether a delivered packet needed its FEC on every path. It
// keeps none of the packet's bytes.
type Repair struct {
	outcome *pft.Outcome
	copies  *Copies
}

// Repair returns the packet's Repair, which the engine settles later.
func (d Delivery) Repair() Repair { return Repair{d.Outcome, d.Copies} }

// Result tells whether the packet was repaired, and how many bytes of its worst
// codeword were missing on the best path. Neither is final until settled.
func (r Repair) Result() (repaired bool, erased int, settled bool) {
	if r.copies == nil {
		return r.outcome.Repaired(), r.outcome.Erased(), r.outcome.Settled()
	}
	if r.copies.Intact() {
		return false, 0, true
	}
	erased, settled = r.outcome.Erased(), r.copies.Closed
	for _, outcome := range r.copies.Outcomes {
		erased, settled = min(erased, outcome.Erased()), settled && outcome.Settled()
	}
	return true, erased, settled
}

// Drain moves a queue's packets to the end of dst, and keeps its memory.
func Drain(dst []Delivery, queue *[]Delivery) []Delivery {
	dst = append(dst, *queue...)
	clear(*queue)
	*queue = (*queue)[:0]
	return dst
}

// FrameOf returns a packet's place in a feed. RSCI is no feed, since many receivers may
// report to one port: it gives the zero Frame, or one without a Protocol if it has MDI's
// pointer too.
func FrameOf(p pft.Packet) mdi.Frame {
	payload := PayloadOf(p)
	frame, _ := mdi.Inspect(payload)
	switch frame.Protocol {
	case mdi.ProtocolRSCI:
		return mdi.Frame{}
	case mdi.ProtocolMDI:
		if _, hasProfile := tag.Find(payload, "rpro"); hasProfile {
			frame.Protocol = ""
		}
	}
	return frame
}

// PayloadOf returns a view of a packet's payload.
func PayloadOf(p pft.Packet) []byte {
	return p.Bytes[af.HeaderSize : len(p.Bytes)-(af.Overhead-af.HeaderSize)]
}
