package dcp

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/release"
)

// An Adjustment has the settings of a [ReceiverConfig] that can change as it runs.
type Adjustment struct {
	Wait time.Duration
	Timing
	SwitchAfter, SwitchHold time.Duration
	SwitchOn                SwitchCauses
}

// CanBecome reports whether a running Receiver can change to the other Timing. It cannot
// begin or cease to hold packets, or to go by timestamps.
func (t Timing) CanBecome(other Timing) bool {
	return t.Release == other.Release && (t.Release || (t.Delay == 0) == (other.Delay == 0))
}

// Adjust changes the settings of a live Receiver, and loses no packet. Offset and Delay
// glide to their new values at 5% of real time.
func (r *Receiver) Adjust(a Adjustment) error {
	c := r.config
	c.Wait, c.Timing = a.Wait, a.Timing
	c.SwitchAfter, c.SwitchHold, c.SwitchOn = a.SwitchAfter, a.SwitchHold, a.SwitchOn
	if err := c.check(); err != nil {
		return err
	}
	if r.offline || !r.config.CanBecome(a.Timing) {
		return fmt.Errorf("%w: only a live Receiver can be adjusted, and not to another kind of Timing", ErrConfig)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.engine.Adjust(c.Wait, engine.Switch{After: c.SwitchAfter, Hold: c.SwitchHold, On: c.SwitchOn.list(), Expect: c.Expect})
	if r.releaser != nil {
		r.engine.SetRelease(r.releaser.glideTo(c.rule()))
	}
	return nil
}

// followGlide tells the engine how far the release has moved, so that it keeps a gap
// open for just as long as the packet behind it can wait.
func (r *Receiver) followGlide() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.engine.SetRelease(r.releaser.currentRule())
}

// glideTo returns the rule that holds for now.
func (t *releaser) glideTo(target release.Rule) release.Rule {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rule.DropLate = target.DropLate
	t.queue.GlideTo(target)
	return t.queue.Rule()
}

func (t *releaser) currentRule() release.Rule {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.queue.Rule()
}

// AnyInput gives the choice back to the Receiver; see [Receiver.Force].
const AnyInput = -1

// Force makes [Sources.Switch] go to the input with that index at its next super frame,
// and stay there whatever happens. An input that does not work is taken once it does.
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
	r.engine.Leave(in.number, time.Now())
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
	return nil
}

func (r *Receiver) noSuchInput() error {
	return fmt.Errorf("no such input: the stream has %d", len(r.inputs))
}
