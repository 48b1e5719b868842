package service

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/state"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// An input or a stream works if it brings a packet in this time, which is five frames of DRM.
const worksWithin = 2 * time.Second

// underOrders calls begin with the standing orders, as they fall on the inputs of a plan. If
// that works, the plan's inputs are the ones that later orders count.
func (s *stream) underOrders(p StreamPlan, begin func(dcp.Orders) error) error {
	s.steering.Lock()
	defer s.steering.Unlock()
	var addresses []string
	for _, a := range p.Job.Unfolded() {
		addresses = append(addresses, a.String())
	}
	addresses = inTheirPlaces(addresses, p.ClosedInputs, func(int) string { return state.Closed })
	standing, notes := s.standing.Follow(addresses)
	if i := slices.IndexFunc(standing, isForced); i >= 0 && !p.Job.Switch {
		standing[i].Forced = false
		notes = append(notes, "the input "+standing[i].Address+" is no longer forced, since the stream merges its inputs")
	}
	if err := begin(ordersFor(standing, p.ClosedInputs)); err != nil {
		return err
	}
	for _, note := range notes {
		s.console.Log.Warn(note)
	}
	s.update(func() { s.closedInputs = p.ClosedInputs })
	s.keepOrders(standing)
	return nil
}

func isForced(in state.Input) bool { return in.Forced }

// ordersFor leaves out the closed inputs, of which a run knows nothing.
func ordersFor(standing state.Orders, closed []int) (o dcp.Orders) {
	index := 0
	for place, in := range standing {
		switch {
		case slices.Contains(closed, place):
			continue
		case in.Disabled:
			o.Disabled = append(o.Disabled, index)
		case in.Forced:
			o.Forced = new(index)
		}
		index++
	}
	return o
}

func (s *stream) keepOrders(standing state.Orders) {
	changed := (s.standing.Any() || standing.Any()) && !slices.Equal(s.standing, standing)
	s.update(func() { s.standing = standing })
	if !changed {
		return
	}
	s.store.Acknowledge()
	s.store.Update(func(kept *state.State) {
		delete(kept.Orders, s.name)
		if standing.Any() {
			kept.Orders[s.name] = standing
		}
	})
}

func (s *stream) logStandingOrders() {
	for _, in := range s.standing {
		if in.Forced {
			s.console.Log.Warn("the input " + in.Address + " is forced, as an operator has left it")
		}
		if in.Disabled {
			s.console.Log.Warn("the input " + in.Address + " is disabled, as an operator has left it")
		}
	}
}

// closedInput is the report of an input whose address must not be shown.
func closedInput(index int, standing state.Orders) report.Input {
	name := fmt.Sprintf("closed input %d", index+1)
	in := report.Input{Endpoint: report.Endpoint{ID: name, Address: name, State: report.Broken}, Faults: map[string]uint64{}}
	if index < len(standing) {
		in.Forced, in.Disabled = standing[index].Forced, standing[index].Disabled
	}
	return in
}

// obey carries out an order, unless that would harm the stream.
func (s *stream) obey(order control.Order) error {
	if r := s.openRunNow(); r == nil { // whose opening may hold the lock for long
		return errors.New("the stream is not running")
	}
	s.steering.Lock()
	defer s.steering.Unlock()
	r, before := s.openRunNow(), s.report()
	if r == nil || len(before.Inputs) != len(s.standing) {
		return errors.New("the stream is being opened")
	}
	standing, done, err := s.afterOrder(order, before.Inputs, r.Job().Switch)
	if err != nil {
		return err
	}
	orders := ordersFor(standing, s.closedInputs)
	narrows := order.Kind == control.Force || order.Kind == control.Disable
	working := before.State == report.Running && before.IdleSeconds < worksWithin.Seconds()
	if narrows && !order.Anyway {
		if len(orders.Disabled) == len(r.Job().Inputs) {
			return fmt.Errorf("that is the last input that is enabled; %w", control.ErrOffAir)
		}
		if working && !anyWorks(r, orders) {
			return fmt.Errorf("no input that could then go on air has brought a packet for %v; %w", worksWithin, control.ErrOffAir)
		}
	}
	if err := r.Receiver().Obey(orders); err != nil {
		return err
	}
	s.keepOrders(standing)
	s.console.Log.Warn(done + ", by an operator's order")
	s.air.order(done)
	return nil
}

// afterOrder returns the standing orders with one more, and what that does in words.
func (s *stream) afterOrder(order control.Order, inputs []report.Input, switches bool) (standing state.Orders, done string, _ error) {
	standing = slices.Clone(s.standing)
	if order.Kind == control.Force || order.Kind == control.LetGo {
		if !switches {
			return nil, "", errors.New("the inputs are merged, so there is no choice without --switch")
		}
		for i := range standing {
			standing[i].Forced = false
		}
	}
	if order.Kind == control.LetGo {
		return standing, "the stream chooses its input again", nil
	}
	place := findInput(inputs, order.Input)
	if place < 0 {
		return nil, "", fmt.Errorf("no such input: the stream has %d", len(inputs))
	}
	in := &standing[place]
	switch {
	case order.Kind == control.Force && slices.Contains(s.closedInputs, place):
		return nil, "", errors.New("that input is closed")
	case order.Kind == control.Force && in.Disabled:
		return nil, "", errors.New("that input is disabled")
	case order.Kind == control.Disable && in.Forced:
		return nil, "", errors.New("the stream is forced to that input: let go of it first")
	case order.Kind == control.Force:
		in.Forced, done = true, "forced"
	case order.Kind == control.Disable:
		in.Disabled, done = true, "disabled"
	default:
		in.Disabled, done = false, "enabled"
	}
	return standing, fmt.Sprintf("input %d, %s, is %s", place+1, inputs[place].Address, done), nil
}

// findInput takes a number from 1, an ID from the report, or an address in any spelling.
func findInput(inputs []report.Input, name string) int {
	if number, err := strconv.Atoi(name); err == nil && number <= len(inputs) {
		return max(number, 0) - 1
	}
	standard := name
	if a, err := transport.ParseAddress(name); err == nil {
		standard = a.String()
	}
	return slices.IndexFunc(inputs, func(in report.Input) bool { return in.ID == name || in.ID == standard })
}

// anyWorks watches the inputs that orders would leave, until one brings a packet.
func anyWorks(r *relay.Run, orders dcp.Orders) bool {
	brought := func() (packets uint64) {
		for i, in := range r.Stats().Inputs {
			if orders.Forced == nil && !slices.Contains(orders.Disabled, i) || orders.Forced != nil && *orders.Forced == i {
				packets += in.Whole
			}
		}
		return packets
	}
	const looks = 200
	before := brought()
	for range looks {
		time.Sleep(worksWithin / looks)
		if brought() > before {
			return true
		}
	}
	return false
}
