package engine

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/reorder"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/internal/standby"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// MaxInputs is the most inputs that an Engine has at once.
	MaxInputs = 64
	// room is the memory for held packets. The streams share it evenly.
	room = 64 << 20
)

// A tick is steady time since the Engine's epoch.
type tick = time.Duration

// A Config sets up an Engine.
type Config struct {
	// With a Wait of zero, the Engine follows the links; see [Engine.Wait].
	pft.ReassemblerConfig
	// NoPFT refuses fragments (profile C).
	NoPFT bool
	// Filters has one address filter for each input.
	Filters []pft.Filter
	// Policy says how the inputs relate, and Release when packets leave. Files are only
	// merged: [playout.Switch], fillers and Release are for live inputs.
	Policy  playout.Policy
	Release release.Rule
	playout.Continuity
	// OnWhole, unless nil, is lent every copy of a packet of the feed.
	OnWhole func(pft.Packet)
	// Trust, unless nil, lets only signed packets through.
	Trust *trust.Checker
	// OnUntrusted, unless nil, is told of each packet that Trust refuses.
	OnUntrusted func(input int, peer netip.AddrPort, cause fault.Cause)
}

type (
	// A Delivery is a packet whose turn has come.
	Delivery = delivery.Delivery
	// A Repair says what the FEC has done for a packet.
	Repair = delivery.Repair
)

// An Engine reassembles, repairs, orders and releases. It is not safe for concurrent use.
type Engine struct {
	config Config
	epoch  time.Time
	now    time.Time
	// inputs is by number, and nil where there is none.
	inputs []*input
	// pools has one for all inputs if they are paths of one multiplexer, and else one for each.
	pools []*pft.Reassembler
	lanes []*lane

	site     playout.Site
	ordering reorder.Site
	copyLog
	assembly average // from a packet's first fragment until it is ready
	stats    Stats

	seed     maphash.Seed
	arrivals uint64
	// begun means that a packet has gone out.
	begun bool
	// urgency is that of a second look at what waits.
	urgency delivery.Urgency
	// arrival is being handed in, and filing is the same as the pool gave it.
	arrival delivery.Arrival
	filing  *pft.Packet
	decoded []pft.Packet
	out     []Delivery
}

// New returns an Engine whose times count from epoch.
func New(config Config, epoch time.Time) *Engine {
	config.MaxPacket = cmp.Or(config.MaxPacket, pft.DefaultMaxPacket)
	e := &Engine{config: config, epoch: epoch, now: epoch, seed: maphash.MakeSeed(), urgency: delivery.Decided}
	wait := cmp.Or(config.Wait, pft.DefaultWait)
	e.site = playout.Site{
		Policy: config.Policy, Continuity: config.Continuity, Wait: wait, Forced: playout.NoInput,
		Schedule: release.NewSchedule(config.Release, epoch), Discard: e.discard, Disown: e.countForeign, Overtook: e.overtook,
	}
	e.ordering = reorder.Site{
		Offline: config.Offline, ByCounter: config.Policy.Mode == playout.ByCounter, Wait: wait,
		Patience: e.patience, Discard: e.discard, Overtook: e.overtook,
	}
	for _, filter := range config.Filters {
		e.AddInput(filter)
	}
	if config.Grid {
		e.site.Admit = func(a *delivery.Arrival) bool { return e.admits(&a.Packet) }
	}
	if config.Standby != nil {
		e.SetStandby(config.Standby)
	}
	return e
}

// SetStandby gives a programme to an Engine that has none, and one stream at most.
func (e *Engine) SetStandby(loop *standby.Loop) {
	e.config.Standby, e.site.Standby = loop, loop
	if len(e.lanes) == 0 {
		e.openLane(member{}) // it plays before anything has come
	}
}

// AddInput returns the number of a new input, which has the lowest priority.
// There must be fewer than MaxInputs.
func (e *Engine) AddInput(filter pft.Filter) int {
	in := &input{number: slices.Index(e.inputs, nil), filter: filter, since: e.arrivals}
	if in.number < 0 {
		in.number, e.inputs = len(e.inputs), append(e.inputs, nil)
	}
	e.inputs[in.number] = in
	if len(e.pools) == 0 || e.site.Mode != playout.Merge && !e.config.Offline {
		e.pools = append(e.pools, pft.NewReassembler(e.config.ReassemblerConfig))
	}
	in.pool = e.pools[len(e.pools)-1]
	e.Prioritise(append(e.site.Priority, in.number))
	return in.number
}

// SetRules is for an input that has brought nothing yet.
func (e *Engine) SetRules(number int, rules InputRules) { e.inputs[number].rules = rules }

// RemoveInput frees the number of an input. What it has brought still comes out.
func (e *Engine) RemoveInput(number int) {
	in := e.inputs[number]
	for poolInput := range in.poolInputs {
		inside.Of(in.pool).Forget(poolInput)
	}
	e.collectPool(in.pool)
	for _, l := range e.lanes {
		l.remove(number)
	}
	e.inputs[number] = nil
	if len(e.pools) > 1 {
		e.stats.Reassembly = sum(e.stats.Reassembly, in.pool.Stats())
		e.pools = slices.DeleteFunc(e.pools, func(p *pft.Reassembler) bool { return p == in.pool })
	}
	e.site.Disabled &^= 1 << number
	if e.site.Forced == number {
		e.site.Forced = playout.NoInput
	}
	e.Prioritise(slices.DeleteFunc(e.site.Priority, func(other int) bool { return other == number }))
}

// Prioritise puts all inputs in a new order for switching, the preferred one first.
func (e *Engine) Prioritise(numbers []int) {
	e.site.Priority = numbers
	for _, l := range e.lanes {
		l.buffer.Prioritise()
	}
}

// Force has a switch take that input, or any for [playout.NoInput].
func (e *Engine) Force(number int) { e.site.Forced = number }

// Disable keeps what only that input has brought off the air, or lets it on again. The caller
// should push nothing of it meanwhile.
func (e *Engine) Disable(number int, disabled bool) {
	e.site.Disabled &^= 1 << number
	if !disabled {
		return
	}
	e.site.Disabled |= 1 << number
	for _, l := range e.lanes {
		l.buffer.Disable()
	}
}

// Adjust changes the settings, but for the Mode. The time of release glides to its new value.
func (e *Engine) Adjust(now time.Time, wait time.Duration, policy playout.Policy, rule release.Rule) {
	if wait != e.config.Wait {
		e.config.Wait = wait
		e.setWait(cmp.Or(wait, pft.DefaultWait), wait)
	}
	policy.Mode = e.site.Mode
	e.site.Policy = policy
	e.site.Schedule.Observe(now)
	e.site.Schedule.GlideTo(rule)
}

// GlideLeft returns how long the time of release has yet to glide.
func (e *Engine) GlideLeft(now time.Time) time.Duration { return e.site.Schedule.GlideLeft(now) }

// Collect appends the packets whose turn has come to dst. Call it after pushing
// what is at hand, and whenever the Deadline has come.
func (e *Engine) Collect(dst []Delivery, now time.Time) []Delivery {
	if !e.config.Offline {
		e.now = now
		e.advance()
	}
	return e.take(dst)
}

func (e *Engine) advance() {
	now := e.observe()
	for _, p := range e.pools {
		e.collectPool(p)
	}
	e.concedeDue(now)
	if e.urgency > delivery.Decided || e.play(now, delivery.Patient) {
		// What waits for proof is better than a gap.
		for _, p := range e.pools {
			inside.Of(p).Concede(func(pft.Packet) bool { return true })
			e.collectPool(p)
		}
		e.play(now, e.urgency)
	}
	e.settleCopies(false)
}

// observe returns the steady time, and has the Schedule read the time of day.
func (e *Engine) observe() tick {
	if s := e.site.Schedule; s.Timed() || s.Gliding() || e.site.Grid || e.site.Mode != playout.Merge || e.config.Trust != nil || e.arrivals == 0 {
		return e.site.Schedule.Observe(e.now)
	}
	return e.site.Schedule.Advance(e.now)
}

func (e *Engine) play(now tick, urgency delivery.Urgency) (hesitant bool) {
	for _, l := range e.lanes {
		hesitant = l.play(now, urgency) || hesitant
	}
	return hesitant
}

// End is for when nothing more will come. From then on Collect waits only for due times.
func (e *Engine) End() {
	e.urgency = delivery.Draining
	for _, p := range e.pools {
		e.handIn(p.Flush(e.decoded[:0]))
	}
}

// Flush appends all that is left to dst, whether it is due or not.
func (e *Engine) Flush(dst []Delivery) []Delivery {
	e.End()
	if e.config.Offline {
		e.flushFile()
	} else {
		e.play(e.observe(), delivery.Flushing)
	}
	for _, l := range e.lanes {
		l.buffer.Close()
	}
	e.urgency = delivery.Decided
	e.settleCopies(true)
	return e.take(dst)
}

// take gives away the deliveries, on which the signature has the last word. Under the
// grid it has had that in the buffer.
func (e *Engine) take(dst []Delivery) []Delivery {
	for i := range e.out {
		d := &e.out[i]
		if d.Filler || e.config.Grid || e.admits(&d.Packet) {
			dst = append(dst, *d)
		}
	}
	clear(e.out)
	e.out = e.out[:0]
	return dst
}

func (e *Engine) admits(p *pft.Packet) bool {
	if e.config.Trust != nil && !e.config.Trust.Deliver(p) {
		e.stats.Duplicate++
		return false
	}
	return true
}

// Recycle takes back the Bytes of a Delivery that nothing uses any more.
func (e *Engine) Recycle(packet []byte) {
	p := e.pools[0]
	if active := e.active(); active != playout.NoInput {
		p = e.inputs[active].pool
	}
	p.Recycle(packet)
}

// Rewind is for after Flush. It forgets the stream, so that the same packets can
// come again, and keeps the counts.
func (e *Engine) Rewind() {
	e.stats.Streams, e.lanes = 0, nil
	if e.config.Trust != nil {
		e.config.Trust.Forget()
	}
}

// Deadline tells when Collect next has work without a further Push.
func (e *Engine) Deadline() (deadline time.Time, ok bool) {
	if e.config.Offline {
		return time.Time{}, false
	}
	soonest := min(e.closingDeadline(), e.firstDueRepair())
	for _, l := range e.lanes {
		soonest = min(soonest, l.deadline())
	}
	for _, p := range e.pools {
		if at, has := p.Deadline(); has {
			soonest = min(soonest, at.Sub(e.epoch))
		}
	}
	return e.epoch.Add(soonest), soonest < delivery.Never
}

// Wait returns how long a gap is now waited for. Unless it is set, that is 250 ms
// plus the lag of the slowest input, 2 s at most, and more for a sender that
// spreads the fragments of a packet over a long time.
func (e *Engine) Wait() time.Duration { return e.site.Wait }

// Waiting returns the number of packets that wait for their turn or their time.
func (e *Engine) Waiting() (packets int) {
	for _, l := range e.lanes {
		packets += l.buffer.Waiting()
		for _, o := range l.orderers {
			packets += o.Waiting()
		}
	}
	return packets
}
