package dcp

import (
	"cmp"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/receive/playout"
)

// MaxEvents is how many events can wait in [Receiver.Events].
const MaxEvents = 64

// An EventKind says what an [Event] tells of.
type EventKind uint8

const (
	// Switched means that [Sources.Switch] has taken another input.
	Switched EventKind = iota + 1
	// Overruled means that the forced input is silent, and another is on air; see [Receiver.Force].
	Overruled
	// Lost means that places have had no real packet, whether they were filled or not. It comes
	// with the packet that ends the gap. For a silence that lasts, give Receive a deadline.
	Lost
	// StandbyBegan comes with the first frame of the standby programme.
	StandbyBegan
	// StandbyEnded comes with the feed's first frame after that.
	StandbyEnded
)

var eventKindNames = map[EventKind]string{
	Switched: "switched", Overruled: "overruled", Lost: "lost", StandbyBegan: "standby_began", StandbyEnded: "standby_ended",
}

// String returns one word, such as "switched" or "standby_began".
func (k EventKind) String() string { return cmp.Or(eventKindNames[k], "unknown") }

// An Event is a change in what a [Receiver] delivers.
type Event struct {
	Kind EventKind
	// Number counts a Receiver's events from 1. A gap shows how many were dropped unread.
	Number uint64
	Time   time.Time
	// Input is the address of the input that delivers now. It is empty for StandbyBegan.
	Input string
	// Cause is the fault that led to Switched. It is zero for the return to a preferred input,
	// and for an operator's order.
	Cause SwitchCauses
	// Packets is how many were Lost, as in [Packet.LostBefore].
	Packets int

	reason playout.Cause
}

// String returns a line for a log.
func (e Event) String() string {
	switch e.Kind {
	case Switched:
		return fmt.Sprintf("switched to %s, since %s", e.Input, e.reason)
	case Overruled:
		return "the forced input is silent, and another has taken over"
	case Lost:
		return fmt.Sprintf("packets lost: %d", e.Packets)
	case StandbyBegan:
		return "the standby programme goes on air"
	case StandbyEnded:
		return "the standby programme has given way to the feed"
	default:
		return "no event"
	}
}

var switchCauses = map[playout.Cause]SwitchCauses{
	playout.Silence: SwitchOnSilence, playout.Lateness: SwitchOnLate, playout.Loss: SwitchOnLoss,
	playout.Unfit: SwitchOnUnfit, playout.DeadAudio: SwitchOnAudio,
}

// Events returns the channel that tells of switches, losses and the standby programme, from the
// Receiver's start until Close closes it. Every call returns the same one.
//
// Nothing ever waits for its reader, and it need have none. When [MaxEvents] wait in it, the
// oldest is dropped for each new one; see [Event.Number]. The counts of Stats miss nothing.
func (r *Receiver) Events() <-chan Event { return r.counts.events.queue }

// events is a queue whose writer never waits. It is written under the Receiver's mu.
type events struct {
	queue  chan Event
	count  uint64
	closed bool
}

func (q *events) add(e Event) {
	if q.closed {
		return
	}
	q.count++
	e.Number, e.Time = q.count, time.Now()
	if len(q.queue) == cap(q.queue) {
		select {
		case <-q.queue:
		default: // the reader has emptied it meanwhile
		}
	}
	q.queue <- e
}

func (q *events) close() {
	q.closed = true
	close(q.queue)
}
