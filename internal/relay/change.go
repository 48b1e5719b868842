package relay

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// split divides the receiver's settings into those that it is opened with, and those that it
// can take as it runs. This is the only list of the latter, but for a first standby programme.
func (j *Job) split() (fixed dcp.ReceiverConfig, a dcp.Adjustment) {
	c := j.receiverConfig()
	if c.Trust != nil {
		c.Trust = new(dcp.Trust) // see SetTrust
	}
	if !j.OnlyLinksIn() {
		return c, a
	}
	c.Replay = dcp.Replay{} // links have their own pace
	a.Wait, c.Wait = c.Wait, 0
	a.Timing, c.Timing = c.Timing, dcp.Timing{}
	a.SwitchAfter, c.SwitchAfter = c.SwitchAfter, 0
	a.SwitchHold, c.SwitchHold = c.SwitchHold, 0
	a.SwitchOn, c.SwitchOn = c.SwitchOn, 0
	a.Fill, c.Fill = new(c.Fill), 0
	a.Expect, c.Expect = new(c.Expect), 0
	a.Renumber, c.Renumber = new(c.Renumber), false
	return c, a
}

// CanBecome reports whether the run can change to the job as it goes.
func (r *Run) CanBecome(next Job) bool {
	j := r.Job()
	if len(next.Inputs) == 0 || next.unfoldTaps() != nil {
		return false
	}
	fixed, _ := j.split()
	nextFixed, _ := next.split()
	if next.OnlyLinksIn() && inside.Of(r.receiver).TakesStandby() {
		nextFixed.Standby = nil // a programme whose file was missing joins a feed that is on air
	}
	switch {
	case !reflect.DeepEqual(fixed, nextFixed) || j.SenderConfig() != next.SenderConfig():
		return false
	case j.partsCanStall() && !slices.EqualFunc(j.Parts, next.Parts, Part.equal):
		return false
	default:
		return j.OnlyLinksIn() && next.OnlyLinksIn() || SameAddresses(j.Inputs, next.Inputs)
	}
}

// partsCanStall reports whether a part may be waiting for a reader, with a packet in hand.
func (j *Job) partsCanStall() bool {
	return !j.Drops() && !j.LiveLink() && (j.Dump != "" || j.Tap.Kind() != "" && address.Of(j.Tap).Live(false))
}

// SameAddresses reports whether two lists are equal.
func SameAddresses(a, b []transport.Address) bool {
	return slices.EqualFunc(a, b, transport.Address.Equal)
}

// Change gives an open run a job that it CanBecome, wholly or not at all. It costs no packet
// but those of the endpoints that go.
//
// After [Job.Probe] it seldom fails: if a new endpoint needs the port of an old one and then
// does not open. The old one is then opened anew.
func (r *Run) Change(next Job, orders dcp.Orders) error {
	if err := next.unfoldTaps(); err != nil {
		return err
	}
	parts, err := r.openParts(&next)
	if err == nil {
		err = r.changeEndpoints(&next, orders)
	}
	if err != nil {
		abandonParts(without(parts, r.currentParts()))
		return err
	}

	// The settings have passed their checks, so nothing below is refused.
	if _, adjustment := next.split(); next.OnlyLinksIn() {
		if r.Job().Programme == nil {
			adjustment.Standby = next.Programme
		}
		err = r.receiver.Adjust(adjustment)
	}
	if trust := next.trust(); trust != nil {
		err = errors.Join(err, r.receiver.SetTrust(*trust))
	}
	if hint := next.ReleaseHint(); hint != "" && hint != r.Job().ReleaseHint() {
		r.Console.Log.Warn(hint)
	}
	if ended := finishParts(r.commit(&next, parts)); ended != nil {
		r.Console.Log.Error(ended.Error())
	}
	select {
	case r.changed <- struct{}{}:
	default:
	}
	return err
}

func (r *Run) commit(j *Job, parts []*openPart) (gone []*openPart) {
	for _, p := range parts {
		if p.Follow != nil {
			p.Follow(j)
		}
	}
	r.job.Store(j)
	return r.swapParts(parts)
}

// changeEndpoints begins with the side that frees a port which the other needs.
func (r *Run) changeEndpoints(next *Job, orders dcp.Orders) error {
	old, oldOrders := r.Job(), r.receiver.Orders()
	first, second := r.setInputs, r.setOutputs
	if slices.ContainsFunc(missing(next.Inputs, old.Inputs), func(a transport.Address) bool { return holds(missing(old.Outputs, next.Outputs), a) }) {
		first, second = second, first
	}
	err := first(next, orders)
	if err == nil {
		err = second(next, orders)
	}
	if err != nil {
		return errors.Join(err, second(old, oldOrders), first(old, oldOrders))
	}
	return nil
}

func (r *Run) setInputs(j *Job, orders dcp.Orders) error {
	if j.OnlyLinksIn() {
		return inside.Of(r.receiver).ChangeInputsUnder(orders, j.Inputs...)
	}
	return r.receiver.Obey(orders)
}

func (r *Run) setOutputs(j *Job, _ dcp.Orders) error { return ChangeOutputs(r.sender, j.Outputs) }

// ChangeOutputs gives the outputs that go FlushGrace.
func ChangeOutputs(sender *dcp.Sender, outputs []transport.Address) error {
	flushing, cancel := context.WithTimeout(context.Background(), FlushGrace)
	defer cancel()
	return sender.ChangeOutputs(flushing, outputs...)
}

// missing returns the addresses that others lacks.
func missing(addresses, others []transport.Address) []transport.Address {
	return slices.DeleteFunc(slices.Clone(addresses), func(a transport.Address) bool {
		return a.Kind() == "" || slices.ContainsFunc(others, a.Equal)
	})
}

// holds reports whether one of the endpoints may have the port or device of a.
func holds(endpoints []transport.Address, a transport.Address) bool {
	return slices.ContainsFunc(endpoints, func(other transport.Address) bool { return claim.PlaceOf(other) == claim.PlaceOf(a) })
}
