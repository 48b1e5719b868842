package relay

import (
	"errors"

	"github.com/dcp/dcp/pkg/dcp"
)

// Orders are an operator's choices among the inputs of a run, by their index.
type Orders struct {
	// Forced is nil while the choice is the receiver's.
	Forced   *int
	Disabled []int
}

// Obey replaces the orders of an open run.
func (r *Run) Obey(o Orders) (err error) {
	r.orders.Store(&o)
	if r.Job().Switch {
		err = r.receiver.Force(dcp.AnyInput)
	}
	for i := range r.Stats().Inputs {
		err = errors.Join(err, r.receiver.Enable(i))
	}
	for _, i := range o.Disabled {
		err = errors.Join(err, r.receiver.Disable(i))
	}
	if o.Forced != nil {
		err = errors.Join(err, r.receiver.Force(*o.Forced))
	}
	return err
}

// Orders returns those that an open run obeys.
func (r *Run) Orders() Orders { return *r.orders.Load() }
