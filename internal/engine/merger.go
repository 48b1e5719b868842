package engine

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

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
	lanes  []*lane
	ledger ledger
	stats  Stats
	seed   maphash.Seed

	wait     time.Duration
	assembly average // from a packet's first fragment until it is ready
	counter  counterKey

	epoch, now time.Time
	arrivals   uint64
	decoded    []pft.Packet
	waiters    reuse.Objects[waiter]
	out        []Delivery
}

func newMerger(config Config, epoch time.Time) *merger {
	return &merger{
		config: config, pool: pft.NewReassembler(config.ReassemblerConfig), seed: maphash.MakeSeed(),
		wait: cmp.Or(config.Wait, pft.DefaultWait), epoch: epoch, now: epoch,
		ledger: ledger{byPacket: map[record]*copies{}},
	}
}

func (m *merger) add(in *input) {
	in.merger, in.since, m.inputs = m, m.arrivals, append(m.inputs, in)
	// Sources whose SEQs differ send different bytes.
	m.pool.Isolate(in.number, m.config.ByCounter)
}

func (m *merger) remove(in *input) {
	m.advance()
	m.inputs = slices.DeleteFunc(m.inputs, func(other *input) bool { return other == in })
	m.pool.Forget(in.number)
}

// input returns a stand-in for one that has been removed.
func (m *merger) input(number int) *input {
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
		m.resolveDoubts(false)
	}
	m.giveUpOverdue()
	m.settleCopies(false)
}

func (m *merger) flush() {
	m.order(m.pool.Flush(m.decoded[:0]))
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
		soonest = min(soonest, l.deadline(), l.doubtDeadline(m.tickOf(l)))
	}
	deadline, ok = m.pool.Deadline()
	if t := m.epoch.Add(time.Duration(soonest)); soonest != never && (!ok || t.Before(deadline)) {
		return t, true
	}
	return deadline, ok
}

func (m *merger) emit(w *waiter, lostBefore int) {
	m.out = append(m.out, Delivery{w.Packet, lostBefore, w.copies})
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
		if first := l.held.at(l.next); first != nil && m.pool.Earlier(first.Packet) == 0 {
			l.started = true
			l.release(m.tickOf(l))
		}
	}
	clear(packets)
	m.decoded = packets
}

func (m *merger) orderOne(p *pft.Packet) {
	if m.config.OnWhole != nil {
		m.config.OnWhole(*p)
	}
	m.arrivals++
	w := m.waiters.Get()
	*w = waiter{Packet: *p, in: m.input(p.Input), number: p.Header.Seq, digest: maphash.Bytes(m.seed, p.Bytes), arrival: m.arrivals}
	if m.config.ByCounter {
		m.keyByCounter(w)
	}
	l := m.laneFor(w)
	l.used = m.arrivals
	w.ready = m.tickOf(l)
	l.memory.expire(w.ready)
	isCopy := m.noteCopy(w)
	if !l.offline {
		m.judgeRhythm(l, w)
	}
	m.adaptWait(w)
	w.in.noteNumber(w.number)

	known := l.doubts.has(w) || !w.renumbered && l.duplicate(w)
	if !known {
		w.in.lastNew = m.now
	}
	switch live := !l.offline; {
	case known:
		if isCopy {
			m.stats.Duplicate++
		}
		w.in.jumped = w.in.jumped && (l.stray != nil || len(l.doubts.queue) > 0)
		m.pool.Recycle(w.Bytes)
		m.waiters.Put(w)
	case live && w.in.differing >= foreignAfter && l.fedByOther(w):
		m.refuse(l, w)
	case live && l.doubts.continuedBy(w):
		l.doubts.add(w)
	case (l.late(w.number) || l.overtakenAtStart(w)) && !l.onlyLateFor(w):
		m.noteLate(l, w)
	case !live || l.inRun(w.number):
		m.admit(l, w)
	case l.fedByOther(w) && !w.in.jumped && !w.Pooled:
		m.refuse(l, w) // its input counts on, so this is no restart
	default:
		m.stats.Late -= l.revive(w)
		l.doubts.add(w)
		m.resolveLane(l, false)
	}
}

// admit gives a packet to the orderer.
func (m *merger) admit(l *lane, w *waiter) {
	if l.offline {
		m.closeIdleLanes()
	}
	l.clock++
	w.ready = m.tickOf(l)
	w.due = m.dueOf(&w.Packet)
	runs := l.runs
	l.add(w)
	if !w.stray {
		l.feeder, l.fed, l.fedSent = w.in, w.ready, w.sent()
		w.in.jumped, w.in.differing, l.lateInARow = false, 0, 0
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
	if w.in.differing++; w.in.differing == foreignAfter {
		w.in.twin = false
		m.pool.Isolate(w.in.number, true)
	}
}
