package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

// The most late packets that are kept. That is more than a DAB restart brings within
// feederTimeout, after which they are revived.
const (
	maxLatecomers     = 128
	maxLatecomerBytes = 1 << 20
)

// latecomers are the last live packets that came too late. A restart can
// land on such numbers, so they may yet prove to be the first of a new run.
type latecomers struct {
	kept      []*waiter
	keptBytes int
	// counted is how many of them are late for good. The others are not in the counts
	// yet, since a count must never fall.
	counted int
	// lateInARow counts those from the feeder since the run's last packet, and the
	// first of them came at lateSince.
	lateInARow int
	lateSince  tick
}

// overtakenAtStart reports whether a packet belongs just before a run that has
// only just begun. Delivered now, it would be out of order.
func (l *lane) overtakenAtStart(w *waiter) bool {
	return !l.offline && seqnum.Follows(l.first, w.number, seqnum.Reorder) && w.ready-l.opened < 2*l.wait &&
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
	if givenUp, known := l.memory.givenUpInRun[w.number]; known && !l.offline {
		w.lateness = time.Duration(w.ready - givenUp)
		m.stats.WorstLateness = max(m.stats.WorstLateness, w.lateness)
		// Paths that never bring the same packet show their lag only in this way.
		if w.in != l.feeder && !w.in.lag.compared {
			w.in.lag.notePeak(m.wait+w.lateness, m.now)
		}
	}
	if l.offline || w.old {
		m.countLate(w)
	} else {
		m.keep(l, w)
	}
}

func (m *merger) countLate(w *waiter) {
	m.stats.Late++
	m.stats.Lateness = cmp.Or(w.lateness, m.stats.Lateness)
}

func (m *merger) keep(l *lane, w *waiter) {
	if w.in == l.feeder {
		l.lateInARow++
		if l.lateInARow == 1 {
			l.lateSince = w.ready
		}
	}
	l.kept, l.keptBytes = append(l.kept, w), l.keptBytes+len(w.Bytes)
	for len(l.kept) > maxLatecomers || len(l.kept) > 1 && l.keptBytes > maxLatecomerBytes {
		m.countLatecomers(l, 1)
		l.keptBytes -= len(l.kept[0].Bytes)
		l.kept = slices.Delete(l.kept, 0, 1)
		l.counted--
	}
}

// countLatecomers counts the first so many as late for good.
func (m *merger) countLatecomers(l *lane, count int) {
	for ; l.counted < count; l.counted++ {
		m.countLate(l.kept[l.counted])
	}
}

// settleLatecomers counts those that can no longer be revived.
func (m *merger) settleLatecomers() {
	for _, l := range m.lanes {
		for l.counted < len(l.kept) && (l.fedSince(l.kept[l.counted]) || l.latecomerDeadline() <= m.tickOf(l)) {
			m.countLatecomers(l, l.counted+1)
		}
	}
}

func (l *lane) latecomerDeadline() tick {
	if l.counted == len(l.kept) {
		return never
	}
	return l.kept[len(l.kept)-1].ready + tick(feederTimeout)
}

// revive makes candidates of the late packets that lead up to one outside the run,
// unless the run has gone on since.
func (m *merger) revive(l *lane, w *waiter) {
	next := w
	for _, late := range slices.Backward(l.kept[l.counted:]) {
		leadsUp := seqnum.Follows(next.number, late.number, joiningGap) && next.ready-late.ready < tick(feederTimeout)
		revivable := leadsUp && !l.fedSince(late)
		if revivable {
			l.candidates.noteBringer(late)
		}
		if revivable && !l.candidates.holds(late) {
			l.candidates.add(late)
			next = late
		} else {
			m.countLate(late)
		}
	}
	l.kept, l.keptBytes, l.counted = nil, 0, 0
}
