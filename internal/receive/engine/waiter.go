package engine

import (
	"time"

	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

// A waiter is a packet that has not left yet.
type waiter struct {
	pft.Packet
	in    *input
	from  *sender
	feed  *feed // nil if it has not been screened
	frame mdi.Frame
	// content is the digest of its bytes.
	content uint64
	// accepted means that the feed has taken it into its run.
	accepted bool
	// repeated means that the feed has had that very packet, old that it is known to
	// lie behind the front of the feed's run, and behindFront that it seems to.
	repeated, old, behindFront bool
	// run is the feed's number for the run that it belongs to, or 0 if that is not known.
	// outside means that it is not of the lane's run, whatever its number.
	run     int
	outside bool
	// number is its SEQ, or stands for its frame counter. With the digest it makes
	// the packet's identity.
	number uint16
	digest uint64
	// renumbered means that its input has just sent other bytes under that counter.
	renumbered bool
	// known means that the lane has had it, and sentAsCopy that this would count as a
	// duplicate: one that pooling gave was never sent as a copy of its own.
	known, sentAsCopy bool
	copies            *copies
	bringers          inputSet // while it is a restart candidate

	ready    tick
	due      tick // when timed release wants it, or 0
	arrival  uint64
	lateness time.Duration // how long after its gap was given up it came
	stray    bool          // outside the run; it waits only for those that came before it
	sudden   bool          // it came far too early for its number
	// expected means that the silence before it explains its number, and proven that its
	// timestamp does.
	expected, proven bool
	gone             bool
}

// longGone stands in for a waiter that has left and been used again.
var longGone = &waiter{gone: true}

// A heldSet finds waiters by number. Maps have no fast path for 16-bit keys.
type heldSet map[uint32]*waiter

func (s heldSet) at(number uint16) *waiter { return s[uint32(number)] }
func (s heldSet) put(w *waiter)            { s[uint32(w.number)] = w }
func (s heldSet) remove(w *waiter)         { delete(s, uint32(w.number)) }

func (w *waiter) position() timeline.Position {
	return timeline.Position{Seq: w.Header.Seq, Frame: w.frame, At: w.Ready}
}

func (w *waiter) record() record { return record{seq: w.number, delivered: true, digest: w.digest} }
