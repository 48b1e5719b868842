package dcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

type input struct {
	*transport.Input
	number  int // in the engine
	address transport.Address
	name    string // the address, spelt once for all its packets
	faults  *fault.Log
	// timed means that the times of its units are those of their arrival.
	timed bool

	// In a live Receiver, stop ends the input's goroutine, and done is closed after that.
	stop context.CancelFunc
	done chan struct{}
	err  error
	// stopping follows stop, under the Receiver's mu.
	stopping bool
	// These are an operator's choices, also under mu.
	forced, disabled bool
}

// openInputs opens all or none; see openAll.
func (r *Receiver) openInputs(addresses []transport.Address, policy openPolicy) ([]*input, error) {
	c := r.config
	inputs, err := openAll(addresses, policy, func(address transport.Address, awaitDevice bool) (*input, error) {
		options := transport.InputOptions{
			MaxPacket: c.MaxPacket, Wait: c.Wait, NoRepair: !c.Profile.FEC(), AwaitDevice: awaitDevice, Log: c.Log, Network: c.Network,
		}
		inside.Edit(&options).Owner = inside.Of(c.innerConfig).Owner
		in, err := transport.OpenInput(address, options)
		if err != nil {
			return nil, err
		}
		return &input{Input: in, address: address, faults: fault.NewLog(c.Log.With("input", address.String()))}, nil
	})
	if err != nil {
		return nil, errors.Join(err, closeInputs(inputs))
	}
	return inputs, nil
}

func closeInputs(inputs []*input) (errs error) {
	for _, in := range inputs {
		in.faults.Close()
		errs = errors.Join(errs, in.Close())
	}
	return errs
}

func (c ReceiverConfig) checkInput(a transport.Address) error {
	if c.Strict && len(a.Warnings()) > 0 {
		return ignoredParameters(a)
	}
	if c.Trust == nil {
		return cmp.Or(a.CheckInput(), address.Of(a).CheckSenders())
	}
	return a.CheckInput()
}

func (c ReceiverConfig) checkInputs(addresses []transport.Address) error {
	switch {
	case len(addresses) == 0:
		return fmt.Errorf("%w: no address", ErrConfig)
	case len(addresses) > engine.MaxInputs:
		return fmt.Errorf("%w: the limit is %d inputs", ErrConfig, engine.MaxInputs)
	default:
		return checkAll(addresses, c.checkInput, c.Log)
	}
}

func (r *Receiver) addToEngine(in *input) {
	a := address.Of(in.address)
	rules := engine.InputRules{
		Preroll: a.Connects(), Checksums: !r.offline && a.Checksummed(), Recorded: !a.Live(true),
	}
	switch one, given := a.OneSender(); {
	case one:
		rules.Senders = engine.OneSender
	case given:
		rules.Senders = engine.AllSenders
	}
	in.timed = !r.offline && in.address.Kind() == transport.UDP
	in.name = in.address.String()
	in.number = r.engine.AddInput(a.Filter())
	r.engine.SetRules(in.number, rules)
}

// noteWhole tells the inputs what they need not ask for again.
func (r *Receiver) noteWhole(p pft.Packet) {
	for _, in := range r.inputs {
		if in.number == p.Input || !r.config.Switch && !r.config.ByCounter {
			inside.Of(in).Completed(p, r.engine.Wait())
		}
	}
}

// ChangeInputs changes the inputs of a live Receiver. Those whose address stays keep
// their sockets and lose nothing. After an error the old inputs run on, although
// one that had to give up its port for the attempt has been opened anew.
func (r *Receiver) ChangeInputs(wanted ...transport.Address) error {
	return r.changeInputs(wanted, nil)
}

// ChangeInputsUnder is ChangeInputs with new orders, so that no packet comes between the two.
func (r hosted) ChangeInputsUnder(orders Orders, wanted ...transport.Address) error {
	if err := r.config.checkOrders(orders, len(wanted)); err != nil {
		return err
	}
	return r.changeInputs(wanted, &orders)
}

func (r *Receiver) changeInputs(wanted []transport.Address, orders *Orders) error {
	if err := r.config.checkInputs(wanted); err != nil {
		return err
	}
	r.changing.Lock()
	defer r.changing.Unlock()
	r.mu.Lock()
	changeable := !r.offline && r.running > 0 && !r.closing && !r.isStopped()
	if changeable {
		r.running++ // so that the stream does not end between the old inputs and the new
		defer r.inputEnded()
	}
	r.mu.Unlock()
	if !changeable {
		return fmt.Errorf("%w: only a live Receiver that has not ended can change its inputs", ErrConfig)
	}

	var before, fresh []transport.Address
	for _, in := range r.inputs {
		before = append(before, in.address)
	}
	unwanted := slices.Clone(r.inputs)
	for _, address := range wanted {
		if i := indexOfInput(unwanted, address); i >= 0 {
			unwanted = slices.Delete(unwanted, i, i+1)
		} else {
			fresh = append(fresh, address)
		}
	}
	opened, err := r.openInputs(fresh, needAll)
	inTheWay := func(in *input) bool {
		held := claim.Bound(in.address.Kind(), in.LocalAddr())
		return in.LocalAddr().IsValid() && slices.ContainsFunc(fresh, func(a transport.Address) bool { return claim.PlaceOf(a) == held })
	}
	if err != nil && !slices.ContainsFunc(unwanted, inTheWay) {
		return err
	}
	ordersBefore := r.Orders()
	closeErr := r.retire(unwanted)
	if err != nil {
		// A new input may need the port of one that it replaces.
		opened, err = r.openInputs(fresh, needAll)
		if err != nil {
			return errors.Join(err, r.restore(unwanted, before, ordersBefore))
		}
	}
	return errors.Join(closeErr, r.enlist(opened, wanted, orders))
}

func indexOfInput(inputs []*input, address transport.Address) int {
	return slices.IndexFunc(inputs, func(in *input) bool { return in.address.Equal(address) })
}

func (r *Receiver) restore(closed []*input, order []transport.Address, orders Orders) error {
	var addresses []transport.Address
	for _, in := range closed {
		addresses = append(addresses, in.address)
	}
	opened, err := r.openInputs(addresses, needOneLink)
	if err != nil {
		return err // the indexes of the orders no longer fit
	}
	return r.enlist(opened, order, &orders)
}

// retire ends inputs, once they have given what they hold.
func (r *Receiver) retire(inputs []*input) error {
	for _, in := range inputs {
		in.stop()
	}
	for _, in := range inputs {
		<-in.done
		r.mu.Lock()
		r.engine.RemoveInput(in.number)
		r.inputs = slices.DeleteFunc(r.inputs, func(other *input) bool { return other == in })
		r.timer.Reset(0)
		r.mu.Unlock()
	}
	return closeInputs(inputs)
}

// enlist starts inputs, and puts all in the order of the addresses. orders may be nil.
func (r *Receiver) enlist(inputs []*input, order []transport.Address, orders *Orders) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, in := range inputs {
		r.addToEngine(in)
		r.start(in)
	}
	rank := func(in *input) int {
		return slices.IndexFunc(order, in.address.Equal)
	}
	r.inputs = append(r.inputs, inputs...)
	slices.SortStableFunc(r.inputs, func(a, b *input) int { return cmp.Compare(rank(a), rank(b)) })
	var numbers []int
	for _, in := range r.inputs {
		numbers = append(numbers, in.number)
	}
	r.engine.Prioritise(numbers)
	if orders == nil {
		return nil
	}
	return r.obey(*orders)
}
