package dcp

import (
	"errors"
	"slices"
)

// Orders are all of an operator's choices among the inputs, by their index. Unlike
// [Receiver.Disable], they may leave no input enabled.
type Orders struct {
	// Forced, unless nil, is as in [Receiver.Force].
	Forced   *int
	Disabled []int
}

func (c ReceiverConfig) checkOrders(o Orders, inputs int) error {
	absent := func(index int) bool { return index < 0 || index >= inputs }
	switch {
	case slices.ContainsFunc(o.Disabled, absent) || o.Forced != nil && absent(*o.Forced):
		return noSuchInput(inputs)
	case o.Forced != nil && !c.Switch:
		return c.errMerged()
	case o.Forced != nil && slices.Contains(o.Disabled, *o.Forced):
		return errors.New("that input is disabled")
	default:
		return nil
	}
}

func (c ReceiverConfig) errMerged() error {
	return errors.New(c.named("the inputs are merged, so there is no choice without Switch"))
}

// Obey replaces all orders at once.
func (r *Receiver) Obey(o Orders) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.obey(o)
}

// Orders returns those that hold.
func (r *Receiver) Orders() Orders {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.orders()
}

func (r *Receiver) orders() (o Orders) {
	for i, in := range r.inputs {
		if in.forced {
			o.Forced = new(i)
		}
		if in.disabled {
			o.Disabled = append(o.Disabled, i)
		}
	}
	return o
}

func (r *Receiver) obey(o Orders) error {
	if err := r.config.checkOrders(o, len(r.inputs)); err != nil {
		return err
	}
	r.engine.Force(AnyInput)
	for i, in := range r.inputs {
		in.forced, in.disabled = o.Forced != nil && *o.Forced == i, slices.Contains(o.Disabled, i)
		r.engine.Disable(in.number, in.disabled)
		if in.forced {
			r.engine.Force(in.number)
		}
	}
	r.timer.Reset(0)
	return nil
}
