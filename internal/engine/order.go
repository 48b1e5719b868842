package engine

import (
	"math"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// window is how far packets from a file are reordered. It is also the
	// distance within which one number makes another plausible.
	window = 64
	// maxGap is the longest jump forward that counts as loss, not as a restart.
	maxGap = 3000
	// maxWaiting is the most packets that wait behind gaps in one stream, and the
	// most numbers that they span: a quarter of a wrap.
	maxWaiting = 1 << 14
)

// A tick is the time of an orderer: nanoseconds when live, and a count of
// packets when the input is a file. The same rules then serve both.
type tick int64

const never tick = math.MaxInt64

// A waiter is a packet that has not left yet.
type waiter struct {
	pft.Packet
	digest  uint64
	ready   tick
	arrival uint64
	stray   bool // outside the run; it waits only for those that came before it
	gone    bool
}

func (w *waiter) seq() uint16 { return w.Header.Seq }

// An orderer puts the packets of one stream in SEQ order.
//
// A run is packets whose numbers count on. A packet outside the run is a stray:
// it is delivered, and the run moves to it only if the next one follows it.
type orderer struct {
	offline bool
	wait    tick
	counts  *Stats
	emit    func(w *waiter, lostBefore int)
	memory  memory

	started    bool   // the run's first number is settled
	next       uint16 // the number to leave next; before the start, the lowest held
	latest     uint16 // the number of the run's last arrival
	latestTime time.Time
	furthest   uint16 // the highest number held, if any is
	runLength  int
	lost       int // given up since the last packet left

	held  map[uint16]*waiter
	queue []*waiter // the held and the strays, in order of arrival
	bytes int
	stray *waiter // the last arrival, if it was outside the run
}

// duplicate reports whether that very packet has been seen.
func (o *orderer) duplicate(w *waiter) bool {
	held := o.held[w.seq()]
	return held != nil && held.digest == w.digest || o.memory.delivered(w)
}

// inRun reports whether a number can take a place in the run.
func (o *orderer) inRun(seq uint16) bool {
	if o.runLength == 0 {
		return true
	}
	switch ahead := seqnum.Ahead(seq, o.next); {
	case ahead >= 0:
		return o.held[seq] == nil && ahead <= o.span()+maxGap
	case o.offline:
		return !o.started && seqnum.Ahead(o.latest, seq) <= window
	default:
		// A fast stream moves on by far more than a window while its start waits.
		return !o.started && -ahead <= maxGap
	}
}

// span returns how far the held packets reach past the next number.
func (o *orderer) span() int {
	if len(o.held) == 0 {
		return 0
	}
	return seqnum.Ahead(o.furthest, o.next)
}

func (o *orderer) overfull() bool { return len(o.queue) > maxWaiting || o.span() > maxWaiting }

// followsStray reports whether a number is better explained as the second
// packet of a new run than as part of the present one.
func (o *orderer) followsStray(seq uint16) bool {
	if o.stray == nil || o.inRun(seq) && seq-o.next <= seq-o.stray.seq() && seq-o.next < maxGap {
		return false
	}
	return seqnum.Follows(seq, o.stray.seq(), maxGap) ||
		o.offline && !o.stray.gone && seqnum.Follows(o.stray.seq(), seq, window)
}

func (o *orderer) late(seq uint16) bool {
	return !o.inRun(seq) && !o.followsStray(seq) && o.memory.givenUp(seq)
}

// add takes a packet that is neither a duplicate nor late.
func (o *orderer) add(w *waiter) {
	if o.followsStray(w.seq()) {
		o.moveRunToStray(w.ready)
	}
	o.queue = append(o.queue, w)
	o.bytes += len(w.Bytes)
	if o.stray = nil; o.inRun(w.seq()) {
		o.hold(w)
	} else {
		o.stray, w.stray = w, true
		o.memory.noteDelivered(w, w.ready)
	}
}

func (o *orderer) hold(w *waiter) {
	if o.runLength == 0 || seqnum.Ahead(w.seq(), o.next) < 0 {
		o.next = w.seq()
	}
	if len(o.held) == 0 || seqnum.Ahead(w.seq(), o.furthest) > 0 {
		o.furthest = w.seq()
	}
	// A repair that was held back for proof is not where the sender stands now.
	if o.offline || o.runLength == 0 || !w.Time.Before(o.latestTime) {
		o.latest, o.latestTime = w.seq(), w.Time
	}
	o.held[w.seq()] = w
	o.runLength++
}

// moveRunToStray ends the run, and starts the next at the last stray.
func (o *orderer) moveRunToStray(now tick) {
	first := o.stray
	for len(o.held) > 0 {
		o.giveUpBeforeOldest(now)
	}
	if first.gone && o.inRun(first.seq()) && o.runLength > 0 {
		// It was not a restart but a long gap.
		o.giveUpTo(first.seq(), now)
	} else {
		if o.runLength > 1 {
			o.counts.Restarts++
		}
		o.memory.forgetGivenUp()
	}
	o.runLength, o.started, o.stray = 0, !o.offline, nil
	if first.gone {
		o.next, o.latest, o.runLength, o.started = first.seq()+1, first.seq(), 1, true
		return
	}
	first.stray = false
	o.hold(first)
}

// release lets out whatever need not wait.
func (o *orderer) release(now tick) {
	for {
		o.releaseStrays()
		w := o.held[o.next]
		if w == nil || !o.started {
			return
		}
		o.leaveRun(w, now)
		o.next++
	}
}

func (o *orderer) releaseStrays() {
	for len(o.queue) > 0 {
		w := o.queue[0]
		// From a file, the last stray may yet prove to open a run, in any order.
		if !w.gone && (!w.stray || w == o.stray && o.offline) {
			return
		}
		if !w.gone {
			o.leave(w)
		}
		o.queue[0], o.queue = nil, o.queue[1:]
	}
}

func (o *orderer) leaveRun(w *waiter, now tick) {
	delete(o.held, w.seq())
	o.memory.noteDelivered(w, now)
	o.leave(w)
}

func (o *orderer) leave(w *waiter) {
	o.emit(w, o.lost)
	o.bytes -= len(w.Bytes)
	w.gone, w.Bytes, o.lost = true, nil, 0
}

// oldest returns the packet that has waited longest, after a release.
func (o *orderer) oldest() *waiter {
	if len(o.queue) == 0 {
		return nil
	}
	return o.queue[0]
}

// deadline tells when the oldest packet has waited long enough.
func (o *orderer) deadline() tick {
	if w := o.oldest(); w != nil {
		return w.ready + o.wait
	}
	return never
}

// giveUpBeforeOldest lets out the packet that has waited longest, and with it
// all before it. If that packet is far out on its own, it leaves as a stray.
func (o *orderer) giveUpBeforeOldest(now tick) {
	o.releaseStrays()
	switch w := o.oldest(); {
	case w == nil:
	case w.stray:
		o.leave(w)
	case o.isLone(w):
		if o.stray == nil && o.latest == w.seq() {
			o.stray = w
		}
		o.runLength--
		o.leaveRun(w, now)
	default:
		o.started = true
		o.giveUpTo(w.seq(), now)
	}
	o.release(now)
}

// giveUpAll lets out every packet that waits.
func (o *orderer) giveUpAll(now tick) {
	for o.oldest() != nil {
		o.giveUpBeforeOldest(now)
	}
}

func (o *orderer) isLone(w *waiter) bool {
	if seqnum.Ahead(w.seq(), o.next) <= window || seqnum.Ahead(o.latest, w.seq()) > 0 {
		return false
	}
	for distance := uint16(1); distance <= window; distance++ {
		if o.held[w.seq()-distance] != nil || o.held[w.seq()+distance] != nil {
			return false
		}
	}
	return true
}

func (o *orderer) giveUpTo(seq uint16, now tick) {
	for ; o.next != seq; o.next++ {
		if w := o.held[o.next]; w != nil {
			o.leaveRun(w, now)
			o.releaseStrays()
		} else {
			o.memory.noteGivenUp(o.next, now)
			o.lost++
		}
	}
}
