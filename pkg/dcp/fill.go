package dcp

import (
	"context"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/fill"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// fillGrace lets a real frame go first that another timer passes on when it is due.
	fillGrace = 2 * time.Millisecond
	// fillJitter is how much later than the last one the frame behind a gap may come.
	fillJitter = 100 * time.Millisecond
)

func (p Packet) toFill() fill.Packet {
	frame, _ := mdi.Inspect(p.Payload)
	return fill.Packet{Header: p.Header, Frame: frame, Address: p.Address, Time: p.Time, Lost: p.LostBefore}
}

// nextFiller gives the filler a time no later than latest, so that a recording's times rise.
func nextFiller(gaps *fill.Stream, latest time.Time) (Packet, bool) {
	filler, bytes, ok := gaps.Next()
	if !ok {
		return Packet{}, false
	}
	if filler.Time.After(latest) {
		filler.Time = latest
	}
	return Packet{
		Packet: af.Packet{Header: filler.Header, Payload: payloadOf(bytes)},
		Bytes:  bytes, Time: filler.Time, Address: filler.Address, Filler: true,
	}, true
}

// receiveFilled is Receive without timed release, where fillers leave with the frame
// behind their gap.
func (r *Receiver) receiveFilled(ctx context.Context) (Packet, error) {
	if r.behindGap.Bytes == nil {
		p, _, err := r.next(ctx)
		if err != nil {
			return Packet{}, err
		}
		r.behindGap = p
	}
	p, place := r.behindGap, r.behindGap.toFill()
	if r.gaps.Missing(place) > 0 {
		if filler, ok := nextFiller(r.gaps, p.Time); ok {
			r.fillers.Add(1)
			return filler, nil
		}
	}
	r.gaps.Pass(place, p.Payload)
	r.behindGap = Packet{}
	return p, nil
}

// An upstream is what the releaser cannot see of the packets that are on their way to it.
type upstream struct {
	// ordered counts all that have been put in order so far.
	ordered uint64
	// behind is the first that waits behind a gap, if waiting.
	behind  fill.Packet
	waiting bool
}

func (r *Receiver) lookUpstream() upstream {
	r.tick() // its timer may be a little behind the releaser's
	r.mu.Lock()
	defer r.mu.Unlock()
	u := upstream{ordered: r.taken + uint64(r.ready.Len())}
	if p, missing, ok := r.engine.BehindGap(); ok {
		u.waiting = true
		u.behind = fill.Packet{Header: p.Header, Frame: delivery.FrameOf(p), Address: p.Address, Lost: missing}
	}
	return u
}

// A timedFill is what a releaser keeps to put fillers out on time. The engine holds a gap
// open until the frame behind it is due, so the filler cannot wait for that frame.
type timedFill struct {
	gaps *fill.Stream
	look func() upstream // called without mu
	// nextDue is when the place after the last frame is due. It is zero unless that frame
	// was live and on time, with margin to spare.
	nextDue time.Time
	margin  time.Duration
	// offered counts the packets that were offered to the queue, and dropped the places since
	// the last one that it kept.
	offered uint64
	dropped int
}

// dropReplaced takes the packets out of the queue whose places have been filled.
func (t *releaser) dropReplaced() {
	for t.queue.Len() > 0 {
		if head, _ := t.queue.Peek(); !t.gaps.Taken(head.place.Frame) {
			return
		}
		t.queue.Drop()
		nudge(t.room)
	}
}

// fillBeforeHead returns the filler that is due in front of the queue's first packet, or
// the time until one is. Both are zero if there is no gap to fill.
func (t *releaser) fillBeforeHead(now time.Time) (filler Packet, wait time.Duration) {
	head, turn := t.queue.Peek()
	missing := t.gaps.Missing(head.place)
	if missing == 0 {
		return Packet{}, 0
	}
	period := t.gaps.Period()
	wait = turn.Due.Add(-time.Duration(missing) * period).Sub(now)
	if wait > 0 && !t.queue.Full() && !isDone(t.stopped) {
		return Packet{}, wait
	}
	if t.rule.DropLate && t.rule.Stamps && !head.place.Frame.Time.IsZero() && wait < -period {
		t.gaps.LeaveGap()
		return Packet{}, 0
	}
	t.nextDue = time.Time{} // the rest of the gap goes by the head too
	filler, _ = nextFiller(t.gaps, head.Time)
	return filler, 0
}

// noteLeaving is for the queue's first packet.
func (t *releaser) noteLeaving() {
	head, turn := t.queue.Peek()
	t.gaps.Pass(head.place, head.Payload)
	t.nextDue = time.Time{}
	if turn.InRhythm && !t.offline && turn.Due.After(head.ready) {
		t.nextDue = turn.Due.Add(t.gaps.Period())
		t.margin = turn.Due.Sub(head.ready)
	}
}

// fillAhead is for an empty queue. It returns a filler if the next place is due and lies
// in a gap, and sets the alarm if it is not due yet.
func (t *releaser) fillAhead() (Packet, bool) {
	if t.gaps == nil || t.nextDue.IsZero() || t.gaps.Room() == 0 || t.held() > 0 || isDone(t.stopped) {
		return Packet{}, false
	}
	wait := time.Until(t.nextDue) + fillGrace
	if wait > 0 {
		t.alarm.Reset(wait)
		return Packet{}, false
	}
	u := t.look()
	t.mu.Lock()
	defer t.mu.Unlock()
	period := t.gaps.Period()
	if t.queue.Len() > 0 || t.offered < u.ordered || t.rule.DropLate && wait < -period {
		return Packet{}, false
	}
	u.behind.Lost += t.dropped
	// With a short margin, the frame behind a gap that can be filled may be still to come.
	mayBeShort := t.margin < time.Duration(t.gaps.Room())*period+fillJitter
	if u.waiting && t.gaps.Missing(u.behind) == 0 || !u.waiting && !mayBeShort {
		return Packet{}, false
	}
	t.nextDue = t.nextDue.Add(period)
	return nextFiller(t.gaps, time.Now())
}
