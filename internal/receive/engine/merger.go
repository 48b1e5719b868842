package engine

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// feederTimeout is how long an input that has gone quiet still counts as one
	// that delivers. It spans five DRM frames, so a burst of loss does not end it.
	feederTimeout = 2 * time.Second
	// foreignAfter is how many differing packets show an input to carry another stream.
	// One or two may be a stray, or a restart that the other paths have yet to show.
	foreignAfter = 3
)

// An extent says how much of what waits is to be settled.
type extent bool

const (
	thoseDue   extent = false
	everything extent = true
)

// A merger makes one ordered stream of the paths that carry it.
type merger struct {
	config Config
	pool   *pft.Reassembler
	inputs []*input
	// allInputs has those of the other multiplexers too.
	allInputs *[]*input
	lanes     []*lane
	copyLog   copyLog
	stats     Stats
	seed      maphash.Seed

	wait     time.Duration
	assembly average // from a packet's first fragment until it is ready
	counter  counterKey

	epoch, now time.Time
	arrivals   uint64
	decoded    []pft.Packet
	waiters    reuse.Objects[waiter]
	out        []Delivery
}

func newMerger(config Config, epoch time.Time, allInputs *[]*input) *merger {
	return &merger{
		config: config, pool: pft.NewReassembler(config.ReassemblerConfig), seed: maphash.MakeSeed(),
		wait: cmp.Or(config.Wait, pft.DefaultWait), epoch: epoch, now: epoch,
		copyLog: copyLog{byPacket: map[record]*copies{}}, allInputs: allInputs,
	}
}

func (m *merger) add(in *input) {
	in.merger, in.since, m.inputs = m, m.arrivals, append(m.inputs, in)
	for s := range m.senders {
		m.isolate(s)
	}
}

func (m *merger) remove(in *input) {
	m.advance()
	m.inputs = slices.DeleteFunc(m.inputs, func(other *input) bool { return other == in })
	for len(in.senders) > 0 {
		m.forgetSender(in.senders[0])
	}
	for len(in.signers) > 0 {
		m.forgetSender(in.signers[0])
	}
	for number := range in.poolInputs {
		m.pool.Forget(number)
	}
	for _, l := range m.lanes {
		l.feeds = slices.DeleteFunc(l.feeds, func(f *feed) bool { return f.input == in })
	}
}

// input returns the input of a packet from the pool, or a stand-in if that has been removed.
func (m *merger) input(poolInput int) *input {
	number := inputOf(poolInput)
	for _, in := range m.inputs {
		if in.number == number {
			return in
		}
	}
	return &input{number: number}
}

func (m *merger) totals() Stats {
	m.stats.Reassembly = m.pool.Stats()
	return m.stats
}

func (m *merger) advance() {
	packets := m.pool.Collect(m.decoded[:0], m.now)
	if m.config.Offline && len(packets) == 0 {
		return // only packets move a file's clock
	}
	m.order(packets)
	if !m.config.Offline {
		m.concedeDue()
		m.reviewFeeds()
		m.resolveCandidates()
		m.settleLatecomers()
	}
	m.giveUpOverdue()
	m.settleCopies(thoseDue)
}

func (m *merger) flush() {
	m.order(m.pool.Flush(m.decoded[:0]))
	for _, l := range m.lanes {
		m.closeFeeds(l)
		m.countLatecomers(l, len(l.kept))
	}
	for _, l := range m.lanes {
		m.resolveLane(l, everything)
	}
	for l := m.longestWaiting(); l != nil; l = m.longestWaiting() {
		l.giveUpFirstGap(m.tickOf(l))
	}
	m.settleCopies(everything)
}

func (m *merger) deadline() (deadline time.Time, ok bool) {
	if m.config.Offline {
		return time.Time{}, false
	}
	soonest := min(m.closingDeadline(), m.firstDueRepair())
	for _, l := range m.lanes {
		soonest = min(soonest, l.deadline(), l.candidateDeadline(m.tickOf(l)), l.latecomerDeadline(), m.challengeDeadline(l))
	}
	deadline, ok = m.pool.Deadline()
	if t := m.epoch.Add(time.Duration(soonest)); soonest != never && (!ok || t.Before(deadline)) {
		return t, true
	}
	return deadline, ok
}

func (m *merger) emit(w *waiter, lostBefore int) {
	d := Delivery{Packet: w.fromInput(), LostBefore: lostBefore}
	if w.copies != nil {
		d.Copies = &w.copies.Copies
	}
	m.out = append(m.out, d)
	if !w.accepted {
		m.remember(w)
	}
	for _, in := range m.inputs {
		in.stats.Lost += uint64(lostBefore)
	}
	if w.copies != nil {
		w.copies.delivered = true
	} else {
		w.in.stats.Alone++
	}
}

func (m *merger) order(packets []pft.Packet) {
	for i := range packets {
		if m.config.Trust != nil {
			m.orderSigned(&packets[i])
		} else {
			m.orderOne(&packets[i])
		}
	}
	// Only now, when all that are ready together are in, can the first be told.
	for _, l := range m.lanes {
		if l.started || l.offline {
			continue
		}
		if first := l.held.at(l.next); first != nil && !m.mayHaveOvertaken(first) {
			l.started = true
			l.release(m.tickOf(l))
		}
	}
	clear(packets)
	m.decoded = packets
}

// mayHaveOvertaken reports whether an earlier packet may be in reassembly. A bare packet
// has no Pseq to go by.
func (m *merger) mayHaveOvertaken(w *waiter) bool {
	if w.Fragmented {
		return m.pool.Earlier(w.Packet) > 0
	}
	return m.pool.Overtook(w.Packet)
}

func (m *merger) orderOne(p *pft.Packet) {
	in := m.input(p.Input)
	w := m.waiters.Get()
	*w = waiter{Packet: *p, in: in, from: senderOfPacket(in, p), number: m.numberOf(*p), digest: maphash.Bytes(m.seed, p.Bytes)}
	w.content = w.digest
	l := m.laneFor(w)
	// A file without addresses is read whole, and so are multiplexers in one capture.
	if m.config.Offline && (!w.from.peer.IsValid() || m.config.ByCounter) {
		m.place(l, w)
		return
	}
	w.frame = delivery.FrameOf(*p)
	in.frames = in.frames || w.frame.Protocol != ""
	in.otherPayload = in.otherPayload || w.frame.Protocol == ""
	l.memory.expire(m.tickOf(l))
	w.feed = m.feedFor(l, in)
	m.screen(w.feed, w)
}

// fromInput returns the packet under the number of its input, not that in the pool.
func (w *waiter) fromInput() pft.Packet {
	p := w.Packet
	p.Input = w.in.number
	return p
}

// noteWhole is for packets of the stream only. A foreign one must not keep the
// stream's own, under the same Pseq, from being asked for again.
func (m *merger) noteWhole(w *waiter) {
	if m.config.OnWhole != nil {
		m.config.OnWhole(asSent(w.fromInput()))
	}
}

// remember keeps a live packet from being delivered again.
func (m *merger) remember(w *waiter) {
	if !m.config.Offline {
		w.feed.history.Add(w.content)
	}
}

func (m *merger) recycle(w *waiter) {
	m.pool.Recycle(w.Bytes)
	m.waiters.Put(w)
}
