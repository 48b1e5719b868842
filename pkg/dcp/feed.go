package dcp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/transport"
)

// feed runs the inputs into the engine until all have ended.
func (r *Receiver) feed(ctx context.Context) {
	errs := make([]error, len(r.inputs))
	if r.offline {
		r.playFiles(ctx, errs)
	} else {
		var running sync.WaitGroup
		for _, in := range r.inputs {
			running.Go(func() { errs[in.number] = r.run(ctx, in, r.pusher(ctx, in)) })
		}
		running.Wait()
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer.Stop()
	before := len(r.ready)
	r.ready = r.engine.Flush(r.ready)
	r.ended, r.err = true, errors.Join(errs...)
	r.noteReady(before)
}

func (r *Receiver) run(ctx context.Context, in *input, yield func([]transport.Unit) bool) error {
	if !in.Live() {
		select {
		case <-r.wanted:
		case <-ctx.Done():
			return nil
		}
	}
	err := in.Run(ctx, yield)
	if err == nil && ctx.Err() == nil {
		r.mu.Lock()
		stats := r.inputStats(in)
		r.mu.Unlock()
		if !stats.anyDCP() {
			err = fmt.Errorf("input %s %w: %s", in.address, ErrNoDCP, stats.whyNoDCP()+jsonHint(in.address))
		}
	}
	if err != nil && !r.offline && len(r.inputs) > 1 {
		r.config.Log.Error(err.Error()) // the others may go on for months
	}
	return err
}

// push gives units to the engine, and reports whether more are wanted.
func (r *Receiver) push(in *input, units []transport.Unit) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.backedUp() && !r.isStopped() {
		r.changed.Wait()
	}
	now := time.Now()
	if r.config.Tap != nil {
		r.config.Tap(in.number, units)
	}
	for _, unit := range units {
		at := now
		if r.offline {
			at = unit.Time
		}
		if err := r.engine.Push(at, in.number, unit.Bytes); err != nil {
			in.faults.Add(fault.Of(err), func() string { return placeOf(in, unit) })
		}
	}
	r.collect(now)
	// A live input ends by itself when stopped, once it has given what it holds.
	return in.Live() || !r.isStopped()
}

func (r *Receiver) backedUp() bool { return r.readyBytes > maxReady && !r.closing }

// tick serves the engine's deadline.
func (r *Receiver) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.ended:
	case r.backedUp():
		// What fills a gap may be waiting unread in an input.
		r.timer.Reset(r.config.Wait)
	default:
		r.collect(time.Now())
	}
}

func (r *Receiver) collect(now time.Time) {
	before := len(r.ready)
	r.ready = r.engine.Collect(r.ready, now)
	r.noteReady(before)
	if deadline, ok := r.engine.Deadline(); ok {
		r.timer.Reset(time.Until(deadline))
	}
}

// noteReady accounts for the packets from r.ready[first] on.
func (r *Receiver) noteReady(first int) {
	if r.closing {
		r.ready = r.ready[:first]
	}
	r.ready = r.player.edit(r.ready, first)
	for _, d := range r.ready[first:] {
		r.readyBytes += len(d.Bytes) + packetCost
	}
	if len(r.ready) > first && !r.offline && r.config.Speed != 0 {
		r.period = periodOf(r.ready[len(r.ready)-1].Bytes)
	}
	r.counts.observe(r.engine.Stats(), r.config)
	if len(r.ready) > first || r.closing || r.ended {
		r.changed.Broadcast()
	}
}
