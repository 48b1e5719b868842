package engine

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

// The most late packets that are kept.
const (
	maxLatecomers     = 128
	maxLatecomerBytes = 1 << 20
)

// latecomers are the last live packets that were counted as late. A restart can
// land on such numbers, so they may yet prove to be the first of a new run.
type latecomers struct {
	kept      []*waiter
	keptBytes int
	// lateInARow counts those from the feeder since the run's last packet, and the
	// first of them came at lateSince.
	lateInARow int
	lateSince  tick
}

// overtakenAtStart reports whether a packet belongs just before a run that has
// only just begun. Delivered now, it would be out of order.
func (l *lane) overtakenAtStart(w *waiter) bool {
	return !l.offline && seqnum.Follows(l.first, w.number, window) && w.ready-l.opened < 2*l.wait &&
		!l.inRun(w.number) && !l.followsStray(w.number)
}

// onlyLateFor reports whether the feeder has brought nothing but late packets for
// so long that they must be a new run.
func (l *lane) onlyLateFor(w *waiter) bool {
	return w.in == l.feeder && l.lateInARow > joiningGap && w.ready-l.lateSince >= tick(feederTimeout) &&
		len(l.kept) > 0 && seqnum.Follows(w.number, l.kept[len(l.kept)-1].number, joiningGap)
}

func (m *merger) noteLate(l *lane, w *waiter) {
	if w.copies != nil && w.copies.arrival != w.arrival {
		return // counted when another path brought it
	}
	if m.stats.Late++; l.offline {
		return
	}
	l.keep(w)
	givenUp, known := l.memory.givenUpInRun[w.number]
	if !known {
		return
	}
	m.stats.Lateness = time.Duration(w.ready - givenUp)
	m.stats.WorstLateness = max(m.stats.WorstLateness, m.stats.Lateness)
	// Paths that never bring the same packet show their lag only in this way.
	if w.in != l.feeder && !w.in.lag.compared {
		w.in.lag.notePeak(m.wait+m.stats.Lateness, m.now)
	}
}

func (l *lane) keep(w *waiter) {
	if w.in == l.feeder {
		if l.lateInARow++; l.lateInARow == 1 {
			l.lateSince = w.ready
		}
	}
	l.kept, l.keptBytes = append(l.kept, w), l.keptBytes+len(w.Bytes)
	for len(l.kept) > maxLatecomers || len(l.kept) > 1 && l.keptBytes > maxLatecomerBytes {
		l.keptBytes -= len(l.kept[0].Bytes)
		l.kept = slices.Delete(l.kept, 0, 1)
	}
}

// revive puts in doubt the late packets that lead up to one outside the run,
// unless the run has gone on since, and returns how many there were.
func (l *lane) revive(w *waiter) (revived uint64) {
	next := w
	for _, late := range slices.Backward(l.kept) {
		if seqnum.Follows(next.number, late.number, joiningGap) && next.ready-late.ready < tick(feederTimeout) && !l.fedSince(late) && !l.doubts.has(late) {
			l.doubts.add(late)
			next = late
			revived++
		}
	}
	l.kept, l.keptBytes = nil, 0
	return revived
}
