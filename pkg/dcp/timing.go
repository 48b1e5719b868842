package dcp

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/reuse"
)

// lookahead is how many packets of an unpaced file are held. Two more are enough
// to tell a bad timestamp from a good one.
const lookahead = 3

// A fileAir gives the packets of files their fillers and their time of release. They are in
// order, cut and paced by then, so it follows the player rather than being part of the engine.
type fileAir struct {
	site   playout.Site
	buffer *playout.Buffer
	// room is how many packets it reads ahead.
	room  int
	ready reuse.Queue[delivery.Delivery]
	due   []delivery.Delivery
	// end is what came after the last packet.
	end error
}

// newFileAir returns nil if the config gives it no work.
func newFileAir(c ReceiverConfig) *fileAir {
	rule, room := c.rule(), 1<<16
	if c.Speed == 0 {
		rule.Delay, room = 0, lookahead // it has no rhythm to even out
	}
	if !rule.Timed() && c.Fill == 0 && !c.Grid {
		return nil
	}
	a := &fileAir{room: room, site: playout.Site{
		Policy: playout.Policy{Fill: c.Fill, Hold: c.SwitchHold}, Continuity: c.forPlayout(), Forced: playout.NoInput, Room: 64 << 20,
		Schedule: release.NewSchedule(rule, time.Now()), Discard: func(*delivery.Arrival, delivery.Refusal) {},
	}}
	a.buffer = playout.New(&a.site)
	return a
}

// nextOnAir reads on until a packet or a filler is due.
func (r *Receiver) nextOnAir(ctx context.Context) (delivery.Delivery, error) {
	for a := r.fileAir; ; {
		r.mu.Lock()
		err := r.refusal(ctx)
		wait, held := a.play(), a.buffer.Waiting()
		r.counts.observeRelease(a.site.Schedule.Stats)
		if err == nil && a.ready.Len() > 0 {
			defer r.mu.Unlock()
			return a.ready.Pop(), nil
		}
		r.mu.Unlock()
		switch {
		case err != nil:
			return delivery.Delivery{}, err
		case a.end != nil && held == 0:
			return delivery.Delivery{}, a.end
		case a.end != nil || held >= a.room || wait <= 0:
			r.sleep(ctx, wait)
		default:
			r.readAhead(ctx, wait)
		}
	}
}

// play returns the time until there is more to do.
func (a *fileAir) play() time.Duration {
	if a.site.Standby != nil && a.ready.Len() > 0 {
		return 0 // a long gap is filled as it is read, and not all at once
	}
	urgency := delivery.Decided
	if a.end != nil {
		urgency = delivery.Draining
	}
	now := a.site.Schedule.Observe(time.Now())
	a.due, _ = a.buffer.Play(a.due[:0], now, urgency)
	a.ready.Push(a.due...)
	return a.buffer.Deadline() - now
}

func (r *Receiver) sleep(ctx context.Context, wait time.Duration) {
	select {
	case <-time.After(wait):
	case <-r.stopped:
	case <-ctx.Done():
	}
}

// readAhead takes the next packet, if its turn comes within the wait.
func (r *Receiver) readAhead(ctx context.Context, wait time.Duration) {
	a := r.fileAir
	if wait < delivery.Never/2 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, wait)
		defer cancel()
	}
	d, err := r.nextInOrder(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil:
		r.popReady()
		now := a.site.Schedule.Observe(time.Now())
		d.Frame = delivery.FrameOf(&d.Packet) // the player may have rewritten it
		a.buffer.Append(&delivery.Arrival{Delivery: d, Began: now, Whole: now, Ready: now}, now)
	case ctx.Err() == nil || errors.Is(err, io.EOF):
		a.end = err
	}
}
