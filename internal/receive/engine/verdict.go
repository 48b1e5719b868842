package engine

import "github.com/dcp/dcp/internal/seqnum"

// A verdict says what a packet is to the run of its lane.
type verdict int

const (
	// A duplicate has been taken before.
	duplicate verdict = iota
	// An inOrder packet has a place in the run.
	inOrder
	// One that is tooLate has had its place given up.
	tooLate
	// One of an endedRun comes after the next run has begun.
	endedRun
	// One that is atOdds lies behind another input that delivers, or differs from it.
	atOdds
	// The feed has seen, by counter or timestamp, that a newRun packet is not of this run.
	newRun
	// A possibleRestart has a number that the run has no place for.
	possibleRestart
	// One that followsCandidate counts on from a possible restart on its input.
	followsCandidate
)

// place finds a packet's place in the order of its lane.
func (m *merger) place(l *lane, w *waiter) {
	m.observe(l, w)
	m.apply(m.classify(l, w), l, w)
}

// observe numbers a packet, and learns from it of the paths and their rhythm.
func (m *merger) observe(l *lane, w *waiter) {
	m.arrivals++
	w.arrival, l.used = m.arrivals, m.arrivals
	w.ready = m.tickOf(l)
	l.memory.expire(w.ready)
	w.number = m.numberOf(w.Packet)
	if !w.repeated && !w.old && !l.candidates.beginRunOf(w) {
		m.bridgeOutage(l, w)
	}
	if m.config.ByCounter {
		m.keyByCounter(w)
		// Among several multiplexers, one that keeps to its run cannot be a restart.
		w.old = w.old || w.accepted && w.in.provenPath && seqnum.Ahead(w.number, l.next) < 0
	}
	w.sentAsCopy = m.noteCopy(w)
	if !l.offline {
		m.judgeRhythm(l, w)
	}
	m.adaptWait(w)
	w.in.noteNumber(w.number)
	l.candidates.noteBringer(w)
	w.known = l.candidates.holds(w) || w.repeated || !w.renumbered && l.duplicate(w)
	if !w.known {
		l.heedRun(w)
	}
}

// classify changes nothing. The first case that fits decides.
func (m *merger) classify(l *lane, w *waiter) verdict {
	live := !l.offline
	switch {
	case w.known:
		return duplicate
	case w.outside:
		return newRun
	case w.run != 0 && w.run < l.id:
		return endedRun
	case live && w.in.differing >= foreignAfter && l.fedByOther(w):
		return atOdds
	case live && l.candidates.continuedBy(w):
		return followsCandidate
	case (l.late(w.number) || l.overtakenAtStart(w)) && (w.old || !l.onlyLateFor(w)):
		return tooLate
	case !live || l.inRun(w.number):
		return inOrder // from a file, the orderer tells strays from restarts by itself
	case w.old && len(l.candidates.queue) == 0:
		return tooLate
	case l.fedByOther(w) && !w.in.jumped && !w.Pooled:
		return atOdds // its input counts on, so this is no restart
	default:
		return possibleRestart
	}
}

// apply carries a verdict out.
func (m *merger) apply(v verdict, l *lane, w *waiter) {
	switch v {
	case duplicate:
		m.dropDuplicate(l, w)
	case inOrder:
		m.admit(l, w)
	case tooLate:
		m.noteLate(l, w)
	case endedRun:
		m.countLate(w)
	case atOdds:
		m.refuse(l, w)
	case newRun:
		w.due = m.dueOf(&w.Packet)
		l.candidates.add(w)
		m.resolveLane(l, thoseDue)
	case possibleRestart:
		m.revive(l, w)
		l.candidates.add(w)
		m.takeBackSuccessors(l, w)
		m.resolveLane(l, thoseDue)
	case followsCandidate:
		l.candidates.add(w)
	}
}

func (m *merger) dropDuplicate(l *lane, w *waiter) {
	// The log of copies forgets sooner than the feed does.
	if w.sentAsCopy || w.repeated && !w.Pooled && w.copies.arrival == w.arrival {
		m.stats.Duplicate++
	}
	if m.config.ByCounter && !w.repeated && !w.accepted {
		m.remember(w) // its frame has gone out, in another multiplexer's bytes
	}
	w.in.jumped = w.in.jumped && (l.stray != nil || len(l.candidates.queue) > 0)
	m.noteWhole(w)
	m.recycle(w)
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
		l.id = w.feed.current.Run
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
	if w.in.provenPath {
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
		in.provenPath = in.provenPath && !isForeign
		for _, s := range in.senders {
			m.isolate(s)
		}
	}
}
