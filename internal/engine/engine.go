// Package engine is the receiver as a state machine: datagrams and the time go
// in, and AF packets come out, once and in order. It does no I/O, starts no
// goroutine and reads no clock.
package engine

import (
	"cmp"
	"hash/maphash"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/pft"
)

// feederTimeout is how long an input that has gone quiet still counts as the
// one that delivers in sequence.
const feederTimeout = 2 * time.Second

// A Config sets up an Engine.
type Config struct {
	pft.ReassemblerConfig
	// NoPFT refuses fragments (profile C).
	NoPFT bool
	// Filters has one address filter for each input.
	Filters []pft.Filter
}

// A Delivery is a packet whose turn has come.
type Delivery struct {
	pft.Packet
	// LostBefore is how many numbers were given up just before it.
	LostBefore int
}

// Stats counts what did not become a Delivery.
type Stats struct {
	Reassembly                pft.Stats
	Duplicate, Late, Restarts uint64
	// WorstLateness is the most by which a live packet missed its wait.
	WorstLateness time.Duration
	// Streams counts the PFT address pairs that have given packets.
	Streams uint64
}

// InputStats counts the valid units of one input.
type InputStats struct{ Packets, Fragments uint64 }

type input struct {
	filter      pft.Filter
	stats       InputStats
	anyPacket   bool
	firstStream pft.Address
}

// An Engine reassembles, repairs and orders. It is not safe for concurrent use.
type Engine struct {
	config Config
	pool   *pft.Reassembler
	inputs []input
	lanes  []*lane
	stats  Stats
	seed   maphash.Seed

	epoch, now time.Time
	arrivals   uint64
	decoded    []pft.Packet
	out        []Delivery
}

// New returns an Engine whose times count from epoch.
func New(config Config, epoch time.Time) *Engine {
	config.Wait = cmp.Or(config.Wait, pft.DefaultWait)
	config.MaxPacket = cmp.Or(config.MaxPacket, pft.DefaultMaxPacket)
	e := &Engine{
		config: config, pool: pft.NewReassembler(config.ReassemblerConfig),
		seed: maphash.MakeSeed(), epoch: epoch, now: epoch,
	}
	for _, filter := range config.Filters {
		e.inputs = append(e.inputs, input{filter: filter})
	}
	return e
}

// Push takes a datagram, or a unit from a stream, and copies what it keeps. An
// error tells why all or part of it was dropped; see fault.Of.
func (e *Engine) Push(now time.Time, input int, b []byte) error {
	e.now = now
	var refused error
	for first := true; first || len(b) > 0; first = false {
		n, err := e.pushUnit(input, b)
		if refused = cmp.Or(err, refused); n == 0 {
			break
		}
		b = b[n:]
	}
	if e.config.Offline {
		e.advance() // so that the result does not depend on when Collect is called
	}
	return refused
}

// pushUnit returns the size of the unit at the start of b, or 0 if there is none.
func (e *Engine) pushUnit(number int, b []byte) (int, error) {
	in := &e.inputs[number]
	if len(b) < len(pft.Sync) {
		return 0, fault.NotDCP
	}
	if b[0] != pft.Sync[0] {
		n, err := e.pool.PushPacket(e.now, number, b)
		if err == nil {
			in.stats.Packets++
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
		if err = e.pool.Push(e.now, number, f); err == nil {
			in.stats.Fragments++
		}
	}
	return f.Size(), err
}

// Collect appends the packets whose turn has come to dst. Call it after pushing
// what is at hand, and whenever the Deadline has come.
func (e *Engine) Collect(dst []Delivery, now time.Time) []Delivery {
	e.now = now
	e.advance()
	return e.take(dst)
}

// Flush is for the end of the input: it appends all that is left to dst.
func (e *Engine) Flush(dst []Delivery) []Delivery {
	e.order(e.pool.Flush(e.decoded[:0]))
	for l := e.longestWaiting(); l != nil; l = e.longestWaiting() {
		l.giveUpBeforeOldest(e.tickOf(l))
	}
	return e.take(dst)
}

// Rewind is for after Flush. It forgets the stream, so that the same packets can
// come again, and keeps the counts.
func (e *Engine) Rewind() {
	e.stats.Streams, e.lanes = 0, nil
}

// Deadline tells when Collect next has work without a further Push.
func (e *Engine) Deadline() (deadline time.Time, ok bool) {
	deadline, ok = e.pool.Deadline()
	for _, l := range e.lanes {
		if due := l.deadline(); due != never && !e.config.Offline {
			if t := e.epoch.Add(time.Duration(due)); !ok || t.Before(deadline) {
				deadline, ok = t, true
			}
		}
	}
	return deadline, ok
}

// Stats returns the counts so far.
func (e *Engine) Stats() Stats {
	e.stats.Reassembly = e.pool.Stats()
	return e.stats
}

// Waiting returns the number of packets that wait for their turn.
func (e *Engine) Waiting() (packets int) {
	for _, l := range e.lanes {
		packets += len(l.held)
	}
	return packets
}

// InputStats returns the counts of one input.
func (e *Engine) InputStats(input int) InputStats { return e.inputs[input].stats }

func (e *Engine) emit(w *waiter, lostBefore int) {
	e.out = append(e.out, Delivery{w.Packet, lostBefore})
}

func (e *Engine) take(dst []Delivery) []Delivery {
	dst = append(dst, e.out...)
	clear(e.out)
	e.out = e.out[:0]
	return dst
}

func (e *Engine) advance() {
	e.order(e.pool.Collect(e.decoded[:0], e.now))
	e.giveUpOverdue()
}

func (e *Engine) order(packets []pft.Packet) {
	for _, p := range packets {
		e.orderOne(p)
	}
	// Only now, when all that are ready together are in, can the first be told.
	for _, l := range e.lanes {
		if first := l.held[l.next]; !l.started && !l.offline && first != nil && e.pool.Earlier(first.Packet) == 0 {
			l.started = true
			l.release(e.tickOf(l))
		}
	}
	clear(packets)
	e.decoded = packets
}

func (e *Engine) orderOne(p pft.Packet) {
	e.arrivals++
	w := &waiter{Packet: p, digest: maphash.Bytes(e.seed, p.Bytes), arrival: e.arrivals}
	l := e.laneFor(w)
	l.used = e.arrivals
	now := e.tickOf(l)
	l.memory.expire(now)
	inRun := l.inRun(w.seq())
	switch {
	case l.duplicate(w):
		e.stats.Duplicate++
		return
	case l.late(w.seq()):
		e.stats.Late++
		if !l.offline {
			e.stats.WorstLateness = max(e.stats.WorstLateness, time.Duration(now-l.memory.givenUpInRun[w.seq()]))
		}
		return
	case !inRun && !l.offline && p.Input != l.feeder && now-l.fed < tick(feederTimeout):
		e.stats.Late++ // another path, behind the one that delivers
		return
	case inRun:
		l.feeder, l.fed = p.Input, now
	}

	if e.config.Offline {
		e.closeIdleLanes()
	}
	l.clock++
	now = e.tickOf(l)
	w.ready = now
	l.add(w)
	l.release(now)
	if e.config.Offline {
		e.giveUpOverdue()
	}
}
