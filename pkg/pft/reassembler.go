package pft

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
)

const (
	// DefaultMaxPacket is the default for [ReassemblerConfig.MaxPacket].
	DefaultMaxPacket = 1 << 20
	// LargestMaxPacket is the most that [ReassemblerConfig.MaxPacket] can be.
	LargestMaxPacket = 1 << 27
	// DefaultWait is the default for [ReassemblerConfig.Wait].
	DefaultWait = 250 * time.Millisecond
)

// A ReassemblerConfig sets up a [Reassembler]. Zero fields get their defaults.
type ReassemblerConfig struct {
	// MaxPacket is the size of the largest AF packet to accept.
	MaxPacket int
	// Wait is how long an unproven repair waits for a further fragment.
	Wait time.Duration
	// Offline is for input from a file. Waits then last 64 packets and times
	// are only passed on, so the result does not depend on the speed of reading.
	Offline bool
	// NoRepair takes only packets whose data bytes all arrive (profile B).
	NoRepair bool
}

// A Packet is an AF packet that has passed its checks.
type Packet struct {
	// Bytes is the whole packet. It belongs to the caller; see [Reassembler.Recycle].
	Bytes  []byte
	Header af.Header
	// Fragmented says that the packet came by PFT, with Pseq and Address.
	Fragmented bool
	Pseq       uint16
	Address    Address
	// Input is the number of the input that completed the packet, or that has long had most of it.
	// Time is when the packet's first fragment arrived there.
	Input int
	Time  time.Time
	// Ready is when the packet became recoverable, which is before any wait for proof.
	Ready time.Time
	// Pooled says that it took the fragments of several inputs. Time is then the
	// earliest on any of them.
	Pooled bool
	// Outcome is nil unless FEC was used.
	Outcome *Outcome
}

// Stats counts what a [Reassembler] could not use.
type Stats struct {
	// Incomplete packets were given up with too few fragments.
	Incomplete uint64
	// Damaged packets had all their fragments, with more wrong bytes than the
	// FEC, if any, could correct.
	Damaged uint64
	// TooLarge packets turned out, in reassembly, to be larger than MaxPacket.
	TooLarge uint64
	// Evicted packets were given up early to stay within the memory limit.
	Evicted uint64
	// Conflicts are fragments that contradict an earlier one of their packet.
	Conflicts uint64
}

// A Reassembler rebuilds AF packets from fragments in any order and of any
// geometry, repairing every packet whose codewords each have
// 2·errors + erasures ≤ 48.
//
// A repair that leaves a codeword with under two spare parity bytes has only
// the AF CRC behind it. It is held back until a further fragment proves it, no
// more can come, or Wait has passed.
//
// Fragments with different addresses on one input never mix. Those of different
// inputs are kept apart, and pooled at equal Pseq while no input suffices alone.
// Packets come out as they become ready, once for each input
// that brings enough: putting them in order and dropping copies is left to the
// caller, or to package dcp.
//
// Memory is bounded by [MaxPending] packets and by 64 MiB, or 8 × MaxPacket if
// that is more. Only one goroutine may use a Reassembler at a time.
type Reassembler struct {
	innerReassembler
	config   ReassemblerConfig
	pool     pool
	solver   solver
	recycler recycler
	now      moment
	// expired is when the timers were last served.
	expired moment
	// heard is when the last fragment came.
	heard   time.Time
	stats   Stats
	paths   []*path
	byInput map[int]*path

	// latest is the set with fragments that no attempt has seen, or nil. Putting the
	// attempt off while more of them come spares a clean packet any repair.
	latest      *fragmentSet
	latestEntry *entry

	undecided list // entries with an unproven packet or an attempt put off
	unsettled list // entries whose Outcome is open
	ready     []*slot
	views     []view
	partners  []*entry // of the views after the first
}

// NewReassembler returns an empty Reassembler.
func NewReassembler(config ReassemblerConfig) *Reassembler {
	config.MaxPacket = min(cmp.Or(config.MaxPacket, DefaultMaxPacket), LargestMaxPacket)
	config.Wait = cmp.Or(config.Wait, DefaultWait)
	r := &Reassembler{
		config:  config,
		byInput: map[int]*path{},
		solver:  solver{maxPacket: config.MaxPacket, noRepair: config.NoRepair},
		pool: pool{
			entries:  map[id]*entry{},
			streams:  map[id]progress{},
			maxBytes: max(minPoolBytes, 8*config.MaxPacket),
		},
	}
	*inside.Edit(&r.innerReassembler) = steered{r}
	return r
}

// Push takes a fragment from the input with the given number, and copies what
// it keeps. An error means that the fragment was refused. Call
// [Reassembler.Collect] after pushing what is at hand.
func (r *Reassembler) Push(now time.Time, input int, f Fragment) error {
	if err := r.admit(&f); err != nil {
		return err
	}
	r.now.time = now
	r.now.fragments++
	if r.extendLatest(input, &f) {
		return nil
	}
	r.path(input).see(f.Address)
	k, sh := key{origin{input, f.Address}, f.Pseq}, shapeOf(&f)
	if r.latest != nil && !r.continuesLatest(k, &f) {
		r.attemptLatest()
	}
	r.expire()
	r.heard = now

	e := r.pool.touch(k, &r.now, &r.recycler)
	s := findSet(e.open, sh)
	absorbed := r.absorb(e, &f)
	if !absorbed || s != nil {
		r.store(e, s, &f)
	}
	r.pool.recount(e)
	for e := r.pool.victim(); e != nil; e = r.pool.victim() {
		r.drop(e, evicted)
	}
	return nil
}

// PushPacket takes an AF packet that came without PFT, and copies it, so that
// it keeps its place among the others. The packet is the start of b, and n is
// its size. The errors are those of [af.Parse], and [af.ErrTooLarge].
func (r *Reassembler) PushPacket(now time.Time, input int, b []byte) (n int, err error) {
	if _, size, err := af.ParseHeader(b); err == nil && size > int64(r.config.MaxPacket) {
		return 0, af.ErrTooLarge
	}
	p, err := af.Parse(b)
	if err != nil {
		return 0, err
	}
	r.now.time = now
	r.attemptLatest()
	r.expire()
	place := r.recycler.slots.Get()
	place.Packet = Packet{Bytes: r.recycler.buffers.Clone(b[:p.Size()]), Header: p.Header, Input: input, Time: now, Ready: now}
	r.enqueue(place)
	return p.Size(), nil
}

// Collect appends the packets that are ready to dst. Live, call it after every
// burst of fragments and whenever the Deadline has come.
func (r *Reassembler) Collect(dst []Packet, now time.Time) []Packet {
	if !r.config.Offline {
		r.now.time = now
		if !r.awaitsRestOfCopy() {
			r.attemptLatest()
		}
		r.concludeOverdue()
	}
	r.expire()
	n := 0
	for ; n < len(r.ready) && !r.ready[n].held; n++ {
		if r.ready[n].Bytes != nil {
			dst = append(dst, r.ready[n].Packet)
		}
		r.recycler.putSlot(r.ready[n])
	}
	if n > 0 {
		r.ready = slices.Delete(r.ready, 0, n)
	}
	return dst
}

// Deadline tells when Collect next has work without a further Push. Offline
// there never is one.
func (r *Reassembler) Deadline() (deadline time.Time, ok bool) {
	if r.config.Offline {
		return time.Time{}, false
	}
	consider := func(t time.Time) {
		if !ok || t.Before(deadline) {
			deadline, ok = t, true
		}
	}
	if r.latest != nil {
		consider(r.latest.touched.time.Add(copyWait))
	}
	if e, at := r.nextProofDeadline(); e != nil {
		consider(at)
	}
	for _, timers := range [...]*list{&r.undecided, &r.unsettled} {
		if e := timers.front(); e != nil {
			consider(e.timerStart.time.Add(r.config.Wait))
		}
	}
	if e := r.pool.byUse.front(); e != nil {
		consider(e.touched.time.Add(r.lifetime() + sweepDelay))
	}
	return deadline, ok
}

// Flush is for the end of the input. It appends every packet that can still be
// had to dst, and gives up the rest.
func (r *Reassembler) Flush(dst []Packet) []Packet {
	r.attemptLatest()
	for e := r.pool.byUse.front(); e != nil; e = r.pool.byUse.front() {
		r.drop(e, expired)
	}
	return r.Collect(dst, r.now.time)
}

// Stats returns the counts so far.
func (r *Reassembler) Stats() Stats { return r.stats }

func (r *Reassembler) lifetime() time.Duration { return max(minLifetime, 4*r.config.Wait) }

// waited reports whether Wait, or its offline equivalent, has passed since then.
func (r *Reassembler) waited(then *moment) bool {
	if r.config.Offline {
		return r.now.packets-then.packets > seqnum.Reorder
	}
	return r.now.time.Sub(then.time) >= r.config.Wait
}

func (r *Reassembler) outlived(e *entry) bool {
	packets := r.now.packets - e.touched.packets
	if r.config.Offline {
		return packets > offlineLifetime
	}
	return packets > MaxPending || r.now.time.Sub(e.touched.time) >= r.lifetime()
}

// expire serves the timers, unless nothing that they count has moved.
func (r *Reassembler) expire() {
	if r.moved() {
		r.expireAll()
	}
}

func (r *Reassembler) moved() bool {
	return r.expired.packets != r.now.packets || !r.config.Offline && !r.expired.time.Equal(r.now.time)
}

func (r *Reassembler) expireAll() {
	r.expired = r.now
	for e := r.undecided.front(); e != nil && r.waited(&e.timerStart); e = r.undecided.front() {
		r.conclude(e, nil)
	}
	for e := r.unsettled.front(); e != nil && r.waited(&e.timerStart); e = r.unsettled.front() {
		r.settle(e, neededRepair)
	}
	for e := r.pool.byUse.front(); e != nil && r.outlived(e); e = r.pool.byUse.front() {
		if r.isStalled(e) {
			r.pool.touch(e.key, &r.now, &r.recycler)
		} else {
			r.drop(e, expired)
		}
	}
}

// isStalled reports whether a packet was under way when all inputs fell silent. The rest of it
// may yet come in their backlog.
func (r *Reassembler) isStalled(e *entry) bool {
	silence := r.now.time.Sub(r.heard)
	isSilent := !r.config.Offline && silence >= r.lifetime()-maxSkew && silence < longestStall
	return isSilent && !e.hasDelivered() && r.now.packets-e.touched.packets <= seqnum.Reorder
}

// A dropReason is why an entry is forgotten.
type dropReason uint8

const (
	expired dropReason = iota // its lifetime or its input has ended
	evicted                   // the pool is over its limits
)

// drop forgets an entry, after getting from it what can be had.
func (r *Reassembler) drop(e *entry, reason dropReason) {
	if r.latest != nil && r.latestEntry == e {
		r.attemptLatest()
	}
	if e.wait == awaitingDecision {
		r.conclude(e, nil)
	}
	r.settle(e, neededRepair)
	r.pool.remove(e)
	if e.state != delivered {
		r.path(e.input).countMissing(e.open)
	}
	switch {
	case e.hasDelivered():
	case e.state == oversized:
		r.stats.TooLarge++
	case slices.ContainsFunc(e.open, (*fragmentSet).complete):
		r.stats.Damaged++
	case reason == evicted:
		r.stats.Evicted++
	default:
		r.stats.Incomplete++
	}
	r.recycler.putEntry(e)
}
