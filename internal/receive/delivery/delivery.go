// Package delivery has the packet that the stages of the receiver pass to each other.
package delivery

import (
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

// A Delivery is a whole packet on its way through the receiver.
type Delivery struct {
	pft.Packet
	// Frame is what the payload says of its place. It is read once, and for a file only
	// where that is needed.
	Frame mdi.Frame
	// Copies is nil with a single path.
	Copies *Copies

	// The rest is set when its turn has come.

	// Due is when it was to leave, by the monotonic clock. It is zero if nothing said.
	Due time.Time
	// LostBefore is how many places have had no real packet since the last one. For
	// DroppedBefore of them one came, but too late.
	LostBefore, DroppedBefore int
	// NewRun means that the packet before it was of another run or source.
	NewRun bool
	// Filler marks a frame that was made in place of a missing one.
	Filler bool
	// Standby marks a Filler that is a frame of the standby programme, and not an empty one.
	Standby bool
	// Early marks a frame that is not due, and leaves only because the receiver has ended.
	Early bool
}

// Copies tells how the paths have fared with one packet. The engine goes on filling it
// in after the delivery, as slower paths bring theirs.
type Copies struct {
	Outcomes   []*pft.Outcome
	WithoutFEC bool
	// Closed means that the wait for a copy that needs no repair is over.
	Closed bool
	// Delivered means that one of them has gone out.
	Delivered bool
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
func (d *Delivery) Repair() Repair { return Repair{d.Outcome, d.Copies} }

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

// FrameOf returns what a packet says of its place. A packet with MDI's pointer and RSCI's
// profile is a report from a monitoring receiver, and counts as RSCI.
func FrameOf(p *pft.Packet) mdi.Frame {
	payload := PayloadOf(p)
	frame, _ := mdi.Inspect(payload)
	if frame.Protocol == mdi.ProtocolMDI {
		if _, hasProfile := tag.Find(payload, "rpro"); hasProfile {
			frame.Protocol = mdi.ProtocolRSCI
		}
	}
	return frame
}

// IsFeed reports whether a frame is one for a transmitter. RSCI is not, and many receivers
// may report to one port.
func IsFeed(frame *mdi.Frame) bool { return frame.Protocol != "" && frame.Protocol != mdi.ProtocolRSCI }

// Silence is the default for how long a sender may be silent before another is taken:
// longer than the jitter of an ordinary link, and than the gap of one lost frame.
func Silence(period time.Duration) time.Duration { return max(250*time.Millisecond, period*5/2) }

// PayloadOf returns a view of a packet's payload.
func PayloadOf(p *pft.Packet) []byte {
	return p.Bytes[af.HeaderSize : len(p.Bytes)-(af.Overhead-af.HeaderSize)]
}
