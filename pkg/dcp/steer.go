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
	// Fill and Expect stay as they are if nil.
	Fill   *int
	Expect *uint32
}

// CanBecome reports whether a running Receiver can change to the other Timing. It cannot
// begin or cease to hold packets, or to go by timestamps.
func (t Timing) CanBecome(other Timing) bool {
	return t.Release == other.Release && (t.Release || (t.Delay == 0) == (other.Delay == 0))
}

// Adjust changes the settings of a live Receiver, and loses no packet. Offset and Delay
// glide to their new values at 5% of real time. Timed release begins or ends at once.
func (r *Receiver) Adjust(a Adjustment) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.config
	c.Fill, c.Expect = *cmp.Or(a.Fill, &r.adjusted.fill), *cmp.Or(a.Expect, &r.adjusted.expect)
	c.Wait, c.Timing = a.Wait, a.Timing
	c.SwitchAfter, c.SwitchHold, c.SwitchOn = a.SwitchAfter, a.SwitchHold, a.SwitchOn
	if err := cmp.Or(c.check(), c.checkStandby(!r.offline)); err != nil {
		return err
	}
	if r.offline {
		return fmt.Errorf("%w: only a live Receiver can be adjusted", ErrConfig)
	}
	r.adjusted.fill, r.adjusted.expect = c.Fill, c.Expect
	r.engine.Adjust(time.Now(), c.Wait, c.policy(), c.rule())
	r.timer.Reset(0)
	return nil
}

// AnyInput gives the choice back to the Receiver; see [Receiver.Force].
const AnyInput = -1

// Force makes [Sources.Switch] go to the input with that index at its next super frame,
// and stay there. Its gaps are not filled from another. Once it has been silent for 5 s, an
// input that works takes over until it is back; see [InputStats.Overruled].
func (r *Receiver) Force(index int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case !r.config.Switch:
		return errors.New(r.config.named("the inputs are merged, so there is no choice without Switch"))
	case index == AnyInput:
		r.engine.Force(AnyInput)
	case index < 0 || index >= len(r.inputs):
		return r.noSuchInput()
	case r.inputs[index].disabled:
		return errors.New("that input is disabled")
	default:
		r.engine.Force(r.inputs[index].number)
	}
	for i, in := range r.inputs {
		in.forced = i == index
	}
	r.timer.Reset(0)
	return nil
}

// Disable ignores what the input with that index brings, until [Receiver.Enable]. It stays
// open, and a Tap still sees it.
func (r *Receiver) Disable(index int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if index < 0 || index >= len(r.inputs) {
		return r.noSuchInput()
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
		return r.noSuchInput()
	}
	r.inputs[index].disabled = false
	r.engine.Disable(r.inputs[index].number, false)
	return nil
}

func (r *Receiver) noSuchInput() error {
	return fmt.Errorf("no such input: the stream has %d", len(r.inputs))
}
