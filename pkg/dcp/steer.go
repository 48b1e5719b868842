package dcp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// An Adjustment has the settings of a [ReceiverConfig] that can change as it runs.
type Adjustment struct {
	Wait time.Duration
	Timing
	SwitchAfter, SwitchHold time.Duration
	SwitchOn                SwitchCauses
	// These stay as they are if nil. Renumber counts on from the last packet.
	Renumber *bool
	Fill     *int
	Expect   *uint32
	// Standby, unless nil, is a programme for a Receiver that has none, and one stream at most.
	Standby *Standby
}

// Adjust changes the settings of a live Receiver, and loses no packet. Offset and Delay
// glide to their new values at 5% of real time. Timed release begins or ends at once.
func (r *Receiver) Adjust(a Adjustment) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.config
	c.Fill, c.Expect = *cmp.Or(a.Fill, &r.adjusted.fill), *cmp.Or(a.Expect, &r.adjusted.expect)
	c.Standby = cmp.Or(a.Standby, r.adjusted.standby)
	c.Wait, c.Timing = a.Wait, a.Timing
	c.SwitchAfter, c.SwitchHold, c.SwitchOn = a.SwitchAfter, a.SwitchHold, a.SwitchOn
	if err := cmp.Or(c.check(), c.checkStandby(!r.offline)); err != nil {
		return err
	}
	if r.offline {
		return fmt.Errorf("%w: only a live Receiver can be adjusted", ErrConfig)
	}
	if c.Standby != r.adjusted.standby {
		if !r.takesStandby() {
			return fmt.Errorf("%w: only a Receiver with one stream and no Standby can be given one", ErrConfig)
		}
		r.adjusted.standby = c.Standby
		r.engine.SetStandby(c.forPlayout().Standby)
	}
	r.adjusted.fill, r.adjusted.expect = c.Fill, c.Expect
	if a.Renumber != nil {
		r.renumbers.Store(*a.Renumber)
	}
	r.engine.Adjust(time.Now(), c.Wait, c.policy(), c.rule())
	r.timer.Reset(0)
	return nil
}

// TakesStandby reports whether [Receiver.Adjust] can add a standby programme: the Receiver has
// none, and one stream at most.
func (r hosted) TakesStandby() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.takesStandby()
}

func (r *Receiver) takesStandby() bool {
	return r.adjusted.standby == nil && r.engine.Stats().Streams <= 1
}

// AnyInput gives the choice back to the Receiver; see [Receiver.Force].
const AnyInput = -1

// Force makes [Sources.Switch] go to the input with that index at its next super frame,
// and stay there. Its gaps are not filled from another. Once it has been silent for 5 s, an
// input that works takes over until it is back; see [InputStats.Overruled].
func (r *Receiver) Force(index int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.config.Switch {
		return r.config.errMerged()
	}
	o := Orders{Disabled: r.orders().Disabled}
	if index != AnyInput {
		o.Forced = &index
	}
	return r.obey(o)
}

// Disable ignores what the input with that index brings, until [Receiver.Enable]. It stays
// open, and a Tap still sees it.
func (r *Receiver) Disable(index int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if index < 0 || index >= len(r.inputs) {
		return noSuchInput(len(r.inputs))
	}
	in := r.inputs[index]
	if in.forced {
		return errors.New("the stream is forced to that input: let go of it first")
	}
	if !slices.ContainsFunc(r.inputs, func(other *input) bool { return other != in && !other.disabled }) {
		return errors.New("that is the last input that is enabled")
	}
	in.disabled = true
	r.engine.Disable(in.number, true)
	r.timer.Reset(0)
	return nil
}

// Enable undoes [Receiver.Disable].
func (r *Receiver) Enable(index int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if index < 0 || index >= len(r.inputs) {
		return noSuchInput(len(r.inputs))
	}
	r.inputs[index].disabled = false
	r.engine.Disable(r.inputs[index].number, false)
	return nil
}

func noSuchInput(inputs int) error {
	return fmt.Errorf("no such input: the stream has %d", inputs)
}
