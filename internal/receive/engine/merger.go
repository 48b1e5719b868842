package engine

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// feederTimeout is how long an input that has gone quiet still counts as one
	// that delivers.
	feederTimeout = 2 * time.Second
	// foreignAfter is how many differing packets show an input to carry another stream.
	foreignAfter = 3
)

// A merger makes one ordered stream of the paths that carry it.
type merger struct {
	config Config
	pool   *pft.Reassembler
	inputs []*input
	// allInputs has those of the other multiplexers too.
	allInputs *[]*input
	lanes     []*lane
	ledger    ledger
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
		ledger: ledger{byPacket: map[record]*copies{}}, allInputs: allInputs,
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
		m.resolveDoubts(false)
		m.settleLatecomers()
	}
	m.giveUpOverdue()
	m.settleCopies(false)
}

func (m *merger) flush() {
	m.order(m.pool.Flush(m.decoded[:0]))
	for _, l := range m.lanes {
		m.closeFeeds(l)
		m.countLatecomers(l, len(l.kept))
	}
	m.resolveDoubts(true)
	for l := m.longestWaiting(); l != nil; l = m.longestWaiting() {
		l.giveUpFirstGap(m.tickOf(l))
	}
	m.settleCopies(true)
}

func (m *merger) deadline() (deadline time.Time, ok bool) {
	if m.config.Offline {
		return time.Time{}, false
	}
	soonest := min(m.closingDeadline(), m.firstDueRepair())
	for _, l := range m.lanes {
		soonest = min(soonest, l.deadline(), l.doubtDeadline(m.tickOf(l)), l.latecomerDeadline(), m.challengeDeadline(l))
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
		m.orderOne(&packets[i])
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

// place finds a packet's place in the order of its lane.
func (m *merger) place(l *lane, w *waiter) {
	m.arrivals++
	w.arrival, l.used = m.arrivals, m.arrivals
	w.ready = m.tickOf(l)
	l.memory.expire(w.ready)
	w.number = m.numberOf(w.Packet)
	if !w.repeated && !w.old {
		m.bridgeOutage(l, w)
	}
	if m.config.ByCounter {
		m.keyByCounter(w)
		// Among several multiplexers, one that keeps to its run cannot be a restart.
		w.old = w.old || w.accepted && w.in.twin && seqnum.Ahead(w.number, l.next) < 0
	}
	isCopy := m.noteCopy(w)
	if !l.offline {
		m.judgeRhythm(l, w)
	}
	m.adaptWait(w)
	w.in.noteNumber(w.number)

	known := l.doubts.has(w) || w.repeated || !w.renumbered && l.duplicate(w)
	if !known {
		l.heedRun(w)
	}
	switch live := !l.offline; {
	case known:
		// The ledger forgets sooner than the feed does.
		if isCopy || w.repeated && !w.Pooled && w.copies.arrival == w.arrival {
			m.stats.Duplicate++
		}
		if m.config.ByCounter && !w.repeated && !w.accepted {
			m.remember(w) // its frame has gone out, in another multiplexer's bytes
		}
		w.in.jumped = w.in.jumped && (l.stray != nil || len(l.doubts.queue) > 0)
		m.noteWhole(w)
		m.recycle(w)
	case w.outside:
		l.doubts.add(w)
		m.resolveLane(l, false)
	case w.run != 0 && w.run < l.run:
		m.countLate(w)
	case live && w.in.differing >= foreignAfter && l.fedByOther(w):
		m.refuse(l, w)
	case live && l.doubts.continuedBy(w):
		l.doubts.add(w)
	case (l.late(w.number) || l.overtakenAtStart(w)) && (w.old || !l.onlyLateFor(w)):
		m.noteLate(l, w)
	case !live || l.inRun(w.number):
		m.admit(l, w)
	case w.old && len(l.doubts.queue) == 0:
		m.noteLate(l, w)
	case l.fedByOther(w) && !w.in.jumped && !w.Pooled:
		m.refuse(l, w) // its input counts on, so this is no restart
	default:
		m.revive(l, w)
		l.doubts.add(w)
		m.doubtSuccessors(l, w)
		m.resolveLane(l, false)
	}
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
		m.config.OnWhole(w.fromInput())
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

// admit gives a packet to the orderer.
func (m *merger) admit(l *lane, w *waiter) {
	if l.offline {
		m.closeIdleLanes()
	}
	l.heedRun(w)
	if l.precedesStray(w) {
		m.countLate(w)
		return
	}
	l.clock++
	w.ready = m.tickOf(l)
	w.due = m.dueOf(&w.Packet)
	if first := l.oldest(); w.due == 0 && first != nil && first.due != 0 {
		w.due = w.ready + l.wait // it must not wait as long as one that has time
	}
	runs := l.runs
	l.add(w)
	if !w.stray {
		l.feeder, l.fed, l.fedSent = w.in, w.ready, w.sent()
		w.in.jumped, l.lateInARow = false, 0
		m.setDiffering(w.in, 0)
		m.noteWhole(w)
	}
	if l.runs != runs && w.behindFront && !w.outside {
		w.feed.restart(w.position()) // what looked late was a restart
		l.run = w.feed.current.Run
	}
	if m.config.ByCounter {
		m.followCounter(l, w, l.runs != runs)
	}
	l.release(w.ready)
	if l.offline {
		m.giveUpOverdue()
	}
}

// refuse counts a packet that lies behind the input that delivers, or differs from it.
func (m *merger) refuse(l *lane, w *waiter) {
	m.stats.Late++
	w.in.jumped = false
	reach := l.runLength
	if w.in.twin {
		reach = min(reach, l.memory.byAge.Len()) // further back, a true copy would be unknown too
	}
	if l.held.at(w.number) == nil && !seqnum.Follows(l.next, w.number, reach) && w.in.differing < foreignAfter {
		return
	}
	m.stats.Differing++
	m.setDiffering(w.in, w.in.differing+1)
}

// setDiffering keeps an input that carries another stream out of the pool.
func (m *merger) setDiffering(in *input, count int) {
	wasForeign := in.differing >= foreignAfter
	in.differing = count
	if isForeign := count >= foreignAfter; isForeign != wasForeign {
		in.twin = in.twin && !isForeign
		for _, s := range in.senders {
			m.isolate(s)
		}
	}
}
