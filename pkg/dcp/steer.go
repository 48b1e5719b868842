package dcp

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/release"
)

const (
	// glideStep in each glideTick is 5% of real time, which a modulator's buffer follows.
	glideTick = 20 * time.Millisecond
	glideStep = glideTick / 20
)

// An Adjustment has the settings of a [ReceiverConfig] that can change as it runs.
type Adjustment struct {
	Wait time.Duration
	Timing
	SwitchAfter, SwitchHold time.Duration
	SwitchOn                SwitchCauses
}

// A glide takes the rule of release to its target. It is under the Receiver's mu.
type glide struct {
	rule, target release.Rule
	moving       bool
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
	if r.offline || !r.config.Timing.CanBecome(a.Timing) {
		return fmt.Errorf("%w: only a live Receiver can be adjusted, and not to another kind of Timing", ErrConfig)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.engine.Adjust(c.Wait, engine.Switch{After: c.SwitchAfter, Hold: c.SwitchHold, On: c.SwitchOn.list(), Expect: c.Expect})
	r.glide.target = c.rule()
	if !r.glide.moving {
		r.glideOn()
	}
	return nil
}

// glideOn needs mu. Packets that are held keep their times, so none overtakes another.
func (r *Receiver) glideOn() {
	g := &r.glide
	towards := func(from, to time.Duration) time.Duration { return from + min(max(to-from, -glideStep), glideStep) }
	g.rule.Offset = towards(g.rule.Offset, g.target.Offset)
	g.rule.Delay = towards(g.rule.Delay, g.target.Delay)
	g.rule.DropLate = g.target.DropLate
	r.engine.SetRelease(g.rule)
	r.releaser.setRule(g.rule)
	g.moving = !r.ended && (g.rule.Offset != g.target.Offset || g.rule.Delay != g.target.Delay)
	if g.moving {
		time.AfterFunc(glideTick, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.glideOn()
		})
	}
}

func (t *releaser) setRule(rule release.Rule) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rule.Offset, t.rule.Delay, t.rule.DropLate = rule.Offset, rule.Delay, rule.DropLate
	t.queue.SetRule(rule)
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
