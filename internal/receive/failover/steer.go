package failover

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/internal/receive/release"
)

// The causes that come from an operator.
const (
	Forced   Cause = "an operator has chosen it"
	Disabled Cause = "the other has been disabled"
)

// Adjust takes other settings.
func (f *Switch) Adjust(config Config) {
	f.Config = config
	f.Hold = cmp.Or(f.Hold, DefaultHold)
}

// SetRule changes when frames will be due.
func (f *Switch) SetRule(rule release.Rule) { f.rule = rule }

// Force plans a change to a source as soon as that works, and then keeps to it. A negative
// number lets go.
func (f *Switch) Force(number int) {
	f.forced, f.planned = nil, plan{}
	if number >= 0 {
		f.forced = f.source(number)
	}
}

// Leave changes to a source that works, if the one with that number is active.
func (f *Switch) Leave(number int, now time.Time) {
	if f.planned.to == f.source(number) {
		f.planned = plan{}
	}
	if to := f.standby(func(s *source) bool { return f.works(s, now) }); to != nil && f.active.number == number {
		f.change(to, Disabled, now)
	}
}
