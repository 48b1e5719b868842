package dcp

import (
	"context"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/pkg/mdi"
)

// lookahead is how many packets of an unpaced file are held. Two more are enough
// to tell a bad timestamp from a good one.
const lookahead = 3

type timedPacket struct {
	Packet
	repair engine.Repair
}

// timing holds ordered packets until they are due. Receiver.mu guards it.
type timing struct {
	queue   *release.Queue[timedPacket]
	err     error // what came after the last packet
	filling sync.WaitGroup
	alarm   *time.Timer
}

func (r *Receiver) startTiming() {
	rule, unpaced := r.config.rule(), r.offline && r.config.Speed == 0
	if unpaced {
		rule.Delay = 0 // it has no rhythm to even out
	}
	if !rule.Timed() {
		return
	}
	r.timing = &timing{queue: release.NewQueue[timedPacket](rule), alarm: time.AfterFunc(time.Hour, r.wake)}
	r.timing.filling.Go(func() {
		for r.holdNext(unpaced) {
		}
	})
}

// holdNext moves one packet into the queue, and reports whether more may follow.
func (r *Receiver) holdNext(unpaced bool) bool {
	p, d, err := r.next(context.Background())
	frame, _ := mdi.Inspect(p.Payload)
	r.mu.Lock()
	defer r.mu.Unlock()
	t, now := r.timing, time.Now()
	t.err = err
	if err == nil {
		arrival := release.Arrival{
			Frame: frame, Seq: d.Header.Seq, Lost: d.LostBefore, Size: len(p.Bytes),
			Began: p.Time, Ready: d.Ready, Now: now, Wall: r.config.rule().Wall(now), Unpaced: unpaced,
		}
		if r.config.Switch || r.config.ByCounter {
			arrival.Source = d.Input
		}
		if r.offline {
			arrival.Seq, arrival.Began, arrival.Ready = p.Seq, now, now
		}
		t.queue.Add(timedPacket{p, d.Repair()}, arrival)
		r.counts.observeRelease(t.queue.Stats())
	}
	r.changed.Broadcast()
	for (t.queue.Full() || unpaced && t.queue.Len() >= lookahead) && !r.closing && err == nil {
		r.changed.Wait()
	}
	return err == nil
}

func (r *Receiver) receiveTimed(ctx context.Context) (Packet, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watch(ctx)
	for t := r.timing; ; r.changed.Wait() {
		if err := r.refusal(ctx); err != nil {
			return Packet{}, err
		}
		if t.queue.Len() == 0 {
			if t.err != nil {
				return Packet{}, t.err
			}
			continue
		}
		now := time.Now()
		if wait := t.queue.Wait(now); wait > 0 && !r.isStopped() {
			t.alarm.Reset(wait)
			continue
		}
		p := t.queue.Take(now)
		r.counts.delivered(p.repair)
		r.changed.Broadcast()
		return p.Packet, nil
	}
}

func (t *timing) close() {
	if t != nil {
		t.filling.Wait()
		t.alarm.Stop()
	}
}

func (t *timing) held() int {
	if t == nil {
		return 0
	}
	return t.queue.Len()
}
