package engine

import (
	"math"
	"time"

	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

// maxWaiting is the most packets that wait behind gaps in one stream, and the most
// numbers that they span. Past a quarter of a wrap, ahead and behind could be confused.
const maxWaiting = 1 << 14

// A tick is the time of an orderer: nanoseconds when live, and a count of
// packets when the input is a file. The same rules then serve both.
type tick int64

const never tick = math.MaxInt64

// A run is packets whose numbers count on. A sender begins a new one at each restart.
type run struct {
	id        int // the feed's number for it
	runLength int
	started   bool   // its first number is settled
	first     uint16 // that number
	opened    tick   // when it came
	next      uint16 // the number to leave next; before the start, the lowest held
	furthest  uint16 // the highest number held, if any is
	// These are of its last arrival.
	latest      uint16
	latestTime  time.Time
	latestFrame mdi.Frame
}

// An orderer puts the packets of one stream in SEQ order.
//
// A packet outside the run is a stray. It is delivered, and if the next one follows it,
// the sender has restarted; see moveRunToStray.
type orderer struct {
	offline bool
	wait    tick
	counts  *Stats
	emit    func(w *waiter, lostBefore int)
	memory  memory
	spare   *reuse.Objects[waiter]

	run
	runs int // counts the moves to a new one
	lost int // given up since the last packet left

	held  heldSet
	queue reuse.Queue[*waiter] // the held and the strays, in order of arrival
	bytes int
	// soonest is the held packet that is due first, unless it is gone.
	soonest *waiter
	stray   *waiter // the last arrival, if it was outside the run
}

// duplicate reports whether that very packet has been seen.
func (o *orderer) duplicate(w *waiter) bool {
	held := o.held.at(w.number)
	return held != nil && held.digest == w.digest || o.memory.delivered(w)
}

// inRun reports whether a number can take a place in the run.
func (o *orderer) inRun(seq uint16) bool {
	if o.runLength == 0 {
		return true
	}
	switch ahead := seqnum.Ahead(seq, o.next); {
	case ahead >= 0:
		return o.held.at(seq) == nil && ahead <= o.span()+seqnum.MaxGap
	case o.offline:
		return !o.started && seqnum.Ahead(o.latest, seq) <= seqnum.Reorder
	default:
		// A fast stream moves on by far more than a window while its start waits.
		return !o.started && -ahead <= seqnum.MaxGap
	}
}

// span returns how far the held packets reach past the next number.
func (o *orderer) span() int {
	if len(o.held) == 0 {
		return 0
	}
	return seqnum.Ahead(o.furthest, o.next)
}

func (o *orderer) overfull() bool { return o.queue.Len() > maxWaiting || o.span() > maxWaiting }

// followsStray reports whether a number is better explained as the second
// packet of a new run than as part of the present one.
func (o *orderer) followsStray(seq uint16) bool {
	if o.stray == nil {
		return false
	}
	fitsRunBetter := o.inRun(seq) && seq-o.next <= seq-o.stray.number && seq-o.next < seqnum.MaxGap
	if fitsRunBetter {
		return false
	}
	return seqnum.Follows(seq, o.stray.number, seqnum.MaxGap) ||
		o.offline && !o.stray.gone && seqnum.Follows(o.stray.number, seq, seqnum.Reorder)
}

func (o *orderer) late(seq uint16) bool {
	return !o.inRun(seq) && !o.followsStray(seq) && o.memory.givenUp(seq)
}

// precedesStray reports whether a packet has been overtaken by the first of its run.
func (o *orderer) precedesStray(w *waiter) bool {
	if !w.outside || o.stray == nil || !seqnum.Follows(o.stray.number, w.number, seqnum.Reorder) {
		return false
	}
	// A stray that needed no proof has no run yet.
	return o.stray.run == w.run || o.stray.run == 0 && w.run != 0 && w.position().Precedes(o.stray.position())
}

// opensRun reports whether a packet shows the last stray to be the first of a new run.
func (o *orderer) opensRun(w *waiter) bool {
	if !w.outside {
		return o.followsStray(w.number)
	}
	return w.run != 0 && o.stray != nil && (o.stray.run == 0 || o.stray.run == w.run) && seqnum.Follows(w.number, o.stray.number, seqnum.MaxGap)
}

// add takes a packet that is neither a duplicate nor late.
func (o *orderer) add(w *waiter) {
	opensRun := o.opensRun(w)
	if opensRun {
		o.moveRunToStray(w.ready)
		o.id = max(o.id, w.run)
	}
	o.queue.Push(w)
	o.bytes += len(w.Bytes)
	o.stray = nil
	if (opensRun || !w.outside) && o.inRun(w.number) {
		o.hold(w)
	} else {
		o.stray, w.stray = w, true
		o.memory.noteDelivered(w, w.ready)
	}
}

func (o *orderer) hold(w *waiter) {
	if o.runLength == 0 || seqnum.Ahead(w.number, o.next) < 0 {
		o.next, o.first, o.opened = w.number, w.number, w.ready
	}
	if len(o.held) == 0 || seqnum.Ahead(w.number, o.furthest) > 0 {
		o.furthest = w.number
	}
	if o.runLength > 0 && seqnum.Ahead(w.number, o.latest) < 0 && w.Time.After(o.latestTime) {
		o.counts.Reordered++
	}
	if w.due != 0 && (o.soonest == nil || !o.soonest.gone && w.due < o.soonest.due) {
		o.soonest = w
	}
	// A repair that was held back for proof is not where the sender stands now.
	if o.offline || o.runLength == 0 || !w.Time.Before(o.latestTime) {
		o.latest, o.latestTime, o.latestFrame = w.number, w.Time, w.frame
	}
	o.held.put(w)
	o.runLength++
}

// moveRunToStray ends the run, and starts the next at the last stray. This is where a
// restart is counted.
func (o *orderer) moveRunToStray(now tick) {
	first := o.stray
	for len(o.held) > 0 {
		o.giveUpFirstGap(now)
	}
	if first.gone && !first.outside && o.inRun(first.number) && o.runLength > 0 {
		// It was not a restart but a long gap.
		o.giveUpTo(first.number, now)
	} else {
		if o.runLength > 1 {
			o.counts.Restarts++
		}
		o.memory.forgetGivenUp()
	}
	o.runLength, o.started, o.stray = 0, !o.offline, nil
	o.runs++
	if first.gone {
		o.next, o.latest, o.runLength, o.started = first.number+1, first.number, 1, true
		o.first, o.opened = first.number, now
		return
	}
	first.stray = false
	o.hold(first)
}

// release lets out whatever need not wait.
func (o *orderer) release(now tick) {
	for {
		o.releaseStrays()
		w := o.held.at(o.next)
		if w == nil || !o.started {
			return
		}
		o.leaveRun(w, now)
		o.next++
	}
}

func (o *orderer) releaseStrays() {
	for o.queue.Len() > 0 {
		w := o.queue.Items()[0]
		// From a file, the last stray may yet prove to open a run, in any order.
		if !w.gone && (!w.stray || w == o.stray && o.offline) {
			return
		}
		if !w.gone {
			o.leave(w)
		}
		o.queue.Pop()
		if w == o.soonest {
			o.soonest = longGone
		}
		if w != o.stray {
			o.spare.Put(w)
		}
	}
}

func (o *orderer) leaveRun(w *waiter, now tick) {
	o.held.remove(w)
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
	if o.queue.Len() == 0 {
		return nil
	}
	return o.queue.Items()[0]
}

// urgent returns the packet that will wait no longer than any other.
func (o *orderer) urgent() *waiter {
	if o.soonest != nil && o.soonest.gone {
		o.soonest = nil
		for _, w := range o.queue.Items() {
			if !w.gone && !w.stray && w.due != 0 && (o.soonest == nil || w.due < o.soonest.due) {
				o.soonest = w
			}
		}
	}
	w := o.oldest()
	if w != nil && o.soonest != nil && o.soonest.due < o.patienceOf(w) {
		return o.soonest
	}
	return w
}

func (o *orderer) patienceOf(w *waiter) tick {
	if w.due != 0 && !w.stray {
		return w.due
	}
	return w.ready + o.wait
}

// deadline tells when a packet has waited long enough.
func (o *orderer) deadline() tick {
	if w := o.urgent(); w != nil {
		return o.patienceOf(w)
	}
	return never
}

// giveUpFirstGap lets out the most urgent packet, and with it
// all before it. If that packet is far out on its own, it leaves as a stray.
func (o *orderer) giveUpFirstGap(now tick) {
	o.releaseStrays()
	switch w := o.urgent(); {
	case w == nil:
	case w.stray:
		o.leave(w)
	case o.isLone(w):
		if o.stray == nil && o.latest == w.number {
			o.stray = w
		}
		o.runLength--
		o.leaveRun(w, now)
	default:
		o.started = true
		o.giveUpTo(w.number, now)
	}
	o.release(now)
}

// giveUpAll lets out every packet that waits.
func (o *orderer) giveUpAll(now tick) {
	for o.oldest() != nil {
		o.giveUpFirstGap(now)
	}
}

// isLone reports whether a packet is far ahead of the run, with no other near it.
func (o *orderer) isLone(w *waiter) bool {
	ahead := seqnum.Ahead(w.number, o.next)
	endsPlausibleGap := w.expected || w.proven || ahead <= seqnum.Reorder && !w.sudden
	followed := seqnum.Ahead(o.latest, w.number) > 0
	if ahead <= 0 || endsPlausibleGap || followed {
		return false
	}
	for distance := uint16(1); distance <= seqnum.Reorder; distance++ {
		if o.held.at(w.number-distance) != nil || o.held.at(w.number+distance) != nil {
			return false
		}
	}
	return true
}

func (o *orderer) giveUpTo(seq uint16, now tick) {
	for ; o.next != seq; o.next++ {
		if w := o.held.at(o.next); w != nil {
			o.leaveRun(w, now)
			o.releaseStrays()
		} else {
			o.memory.noteGivenUp(o.next, now)
			o.lost++
		}
	}
}
