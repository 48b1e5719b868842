package failover

import (
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
)

// A State is where a Switch stands, and what it has done.
type State struct {
	// Active is the number of the source that is passed on, or -1 if there is none.
	Active int
	// Switches counts the changes, and Cause is the reason for the last.
	Switches uint64
	Cause    Cause
	// Filled counts the frames that sources on standby have stood in with.
	Filled uint64
}

// State returns the present state.
func (f *Switch) State() State {
	state := State{Active: -1, Switches: f.switches, Cause: f.cause, Filled: f.filled}
	if f.active != nil {
		state.Active = f.active.number
	}
	return state
}

// Alignment compares a source on standby with the active one.
func (f *Switch) Alignment(number int) Alignment {
	if f.active.number == number {
		return Alignment{}
	}
	return f.source(number).alignment
}

// Collect appends the packets that have been passed on to dst.
func (f *Switch) Collect(dst []delivery.Delivery) []delivery.Delivery {
	return delivery.Drain(dst, &f.out)
}

// Deadline tells when Advance next has work without a further Offer.
func (f *Switch) Deadline() (deadline time.Time, ok bool) { return f.fillAt, !f.fillAt.IsZero() }
