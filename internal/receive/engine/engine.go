package engine

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/failover"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// MaxInputs is the most inputs that an Engine has at once.
const MaxInputs = 64

// A Config sets up an Engine.
type Config struct {
	// With a Wait of zero, the Engine follows the links; see [Engine.Wait].
	pft.ReassemblerConfig
	// NoPFT refuses fragments (profile C).
	NoPFT bool
	// Filters has one address filter for each input.
	Filters []pft.Filter
	// ByCounter orders and merges by the payload's frame counter, not by SEQ.
	ByCounter bool
	// Switch, unless nil, takes one input at a time rather than merging them. It
	// is for live inputs.
	Switch *Switch
	// Release tells when packets will be due, and so how long a gap can stay open.
	Release release.Rule
	// SenderAfter is how long the feed may be silent before another sender takes over.
	// The default is that of Switch.After.
	SenderAfter time.Duration
	// OnWhole, unless nil, is lent every copy of a packet that the stream has accepted.
	OnWhole func(pft.Packet)
	// Trust, unless nil, lets only signed packets through; see signed.go.
	Trust *trust.Checker
	// OnUntrusted, unless nil, is told of each packet that Trust refuses.
	OnUntrusted func(input int, peer netip.AddrPort, cause fault.Cause)
}

type (
	// A Delivery is a packet whose turn has come.
	Delivery = delivery.Delivery
	// A Repair says what the FEC has done for a packet.
	Repair = delivery.Repair
	// A Switch says when to change between inputs.
	Switch = failover.Config
	// A SwitchCause is the reason for such a change.
	SwitchCause = failover.Cause
	// An Alignment says how a spare lies to the input on air.
	Alignment = failover.Alignment
)

// The reasons for a change of input.
const (
	Silence   = failover.Silence
	Lateness  = failover.Lateness
	Loss      = failover.Loss
	Preferred = failover.Preferred
)

type input struct {
	number int
	filter pft.Filter
	rules  InputRules
	merger *merger
	stats  InputStats
	path
}

// An Engine reassembles, repairs and orders. It is not safe for concurrent use.
type Engine struct {
	config   Config
	epoch    time.Time
	inputs   []*input // by number; nil where there is none
	mergers  []*merger
	failover *failover.Switch // nil when the inputs are merged
	retired  Stats            // of the mergers that are gone
	batch    []Delivery
}

// New returns an Engine whose times count from epoch.
func New(config Config, epoch time.Time) *Engine {
	config.MaxPacket = cmp.Or(config.MaxPacket, pft.DefaultMaxPacket)
	e := &Engine{config: config, epoch: epoch}
	if config.Switch == nil {
		e.mergers = []*merger{newMerger(config, epoch, &e.inputs)}
	} else {
		e.failover = failover.New(*config.Switch, config.Release)
	}
	for _, filter := range config.Filters {
		e.AddInput(filter)
	}
	return e
}

// AddInput returns the number of a new input, which has the lowest priority.
// There must be fewer than MaxInputs.
func (e *Engine) AddInput(filter pft.Filter) int {
	in := &input{number: slices.Index(e.inputs, nil), filter: filter}
	if in.number < 0 {
		in.number, e.inputs = len(e.inputs), append(e.inputs, nil)
	}
	e.inputs[in.number] = in
	if e.failover != nil {
		e.mergers = append(e.mergers, newMerger(e.config, e.epoch, &e.inputs))
		e.failover.Add(in.number)
	}
	e.mergers[len(e.mergers)-1].add(in)
	return in.number
}

// SetRules is for an input that has brought nothing yet.
func (e *Engine) SetRules(number int, rules InputRules) { e.inputs[number].rules = rules }

// RemoveInput frees the number of an input. What it has brought still comes out.
func (e *Engine) RemoveInput(number int) {
	in := e.inputs[number]
	if e.failover != nil {
		in.merger.flush()
		e.choose()
		e.failover.Remove(number, in.merger.now)
		e.retired.add(in.merger.totals())
		e.mergers = slices.DeleteFunc(e.mergers, func(m *merger) bool { return m == in.merger })
	}
	in.merger.remove(in)
	e.inputs[number] = nil
}

// Prioritise puts all inputs in a new order for switching, the preferred one first.
func (e *Engine) Prioritise(numbers []int) {
	if e.failover != nil {
		e.failover.Prioritise(numbers)
	}
}

// Push is PushFrom for a link without addresses.
func (e *Engine) Push(now time.Time, input int, b []byte) error {
	return e.PushFrom(now, input, netip.AddrPort{}, b)
}

// PushFrom takes a datagram, or a unit from a stream, and copies what it keeps. An
// error tells why all or part of it was dropped; see fault.Of.
func (e *Engine) PushFrom(now time.Time, input int, peer netip.AddrPort, b []byte) error {
	in := e.inputs[input]
	in.merger.now = now
	var refused error
	for first := true; first || len(b) > 0; first = false {
		n, err := e.pushUnit(now, in, peer, b)
		refused = cmp.Or(err, refused)
		if n == 0 {
			break
		}
		b = b[n:]
	}
	if e.config.Offline {
		in.merger.advance() // so that the result does not depend on when Collect is called
	}
	return refused
}

// pushUnit returns the size of the unit at the start of b, or 0 if there is none.
func (e *Engine) pushUnit(now time.Time, in *input, peer netip.AddrPort, b []byte) (int, error) {
	if len(b) < len(pft.Sync) {
		return 0, fault.NotDCP
	}
	if b[0] != pft.Sync[0] && b[0] != af.Sync[0] {
		return 0, fault.NotDCP
	}
	if b[0] != pft.Sync[0] {
		from := in.merger.senderOf(in, peer, pft.Address{})
		n, err := in.merger.pool.PushPacket(now, from.poolInput, b)
		if err == nil {
			in.stats.Packets++
			in.heard = now
		}
		return n, err
	}
	f, err := pft.Parse(b)
	switch {
	case err != nil:
		return 0, err
	case e.config.NoPFT:
		err = fault.Profile
	case !in.filter.Accepts(f.Address):
		err = fault.Filtered
	default:
		from := in.merger.senderOf(in, peer, f.Address)
		err = in.merger.pool.Push(now, from.poolInput, f)
		if err == nil {
			in.stats.Fragments++
			in.heard = now
		}
	}
	return f.Size(), err
}

// Collect appends the packets whose turn has come to dst. Call it after pushing
// what is at hand, and whenever the Deadline has come.
func (e *Engine) Collect(dst []Delivery, now time.Time) []Delivery {
	for _, m := range e.mergers {
		m.now = now
		m.advance()
	}
	return e.lastCheck(e.take(dst), len(dst))
}

// Flush is for the end of the input: it appends all that is left to dst.
func (e *Engine) Flush(dst []Delivery) []Delivery {
	for _, m := range e.mergers {
		m.flush()
	}
	first := len(dst)
	dst = e.take(dst)
	if e.failover != nil {
		e.failover.Flush()
		dst = e.failover.Collect(dst)
	}
	return e.lastCheck(dst, first)
}

func (e *Engine) take(dst []Delivery) []Delivery {
	if e.failover == nil {
		return delivery.Drain(dst, &e.mergers[0].out)
	}
	e.choose()
	return e.failover.Collect(dst)
}

// Recycle takes back the Bytes of a Delivery that nothing uses any more.
func (e *Engine) Recycle(packet []byte) {
	switch {
	case e.failover == nil:
		e.mergers[0].pool.Recycle(packet)
	case e.failover.State().Active >= 0:
		e.inputs[e.failover.State().Active].merger.pool.Recycle(packet)
	}
}

// Rewind is for after Flush. It forgets the stream, so that the same packets can
// come again, and keeps the counts.
func (e *Engine) Rewind() {
	for _, m := range e.mergers {
		m.stats.Streams, m.lanes = 0, nil
	}
	if e.config.Trust != nil {
		e.config.Trust.Forget()
	}
}

// Deadline tells when Collect next has work without a further Push.
func (e *Engine) Deadline() (deadline time.Time, ok bool) {
	if e.failover != nil {
		deadline, ok = e.failover.Deadline()
	}
	for _, m := range e.mergers {
		if t, has := m.deadline(); has && (!ok || t.Before(deadline)) {
			deadline, ok = t, true
		}
	}
	return deadline, ok
}

// Wait returns how long a gap is now waited for. Unless it is set, that is 250 ms
// plus the lag of the slowest input, 2 s at most, and more for a sender that
// spreads the fragments of a packet over a long time.
func (e *Engine) Wait() (longest time.Duration) {
	for _, m := range e.mergers {
		longest = max(longest, m.wait)
	}
	return longest
}

// Waiting returns the number of packets that wait for their turn.
func (e *Engine) Waiting() (packets int) {
	for _, m := range e.mergers {
		for _, l := range m.lanes {
			packets += len(l.held) + len(l.candidates.queue)
		}
	}
	return packets
}
