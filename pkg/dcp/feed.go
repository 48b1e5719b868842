package dcp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/transport"
)

// faultsNamed is how many faults of each cause in a file get a line with their place.
const faultsNamed = 10

// startFeeding runs the inputs into the engine until all have ended.
func (r *Receiver) startFeeding(ctx context.Context) {
	if r.offline {
		go func() {
			errs := make([]error, len(r.inputs))
			r.playFiles(ctx, errs)
			r.mu.Lock()
			defer r.mu.Unlock()
			r.end(errors.Join(errs...))
		}()
		return
	}
	r.start = func(in *input) {
		ctx, stop := context.WithCancel(ctx)
		in.stop, in.done = stop, make(chan struct{})
		r.running++
		go func() {
			defer close(in.done)
			defer stop()
			in.err = r.run(ctx, in, r.pusher(ctx, in))
			r.inputEnded()
		}()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, in := range r.inputs {
		r.start(in)
	}
}

func (r *Receiver) inputEnded() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.running--; r.running > 0 {
		return
	}
	var errs error
	for _, in := range r.inputs {
		errs = errors.Join(errs, in.err)
	}
	r.end(errs)
}

func (r *Receiver) end(err error) {
	r.timer.Stop()
	before := len(r.ready)
	r.ready = r.engine.Flush(r.ready)
	r.ended, r.err = true, err
	r.noteReady(before)
}

func (r *Receiver) run(ctx context.Context, in *input, yield func([]transport.Unit) bool) error {
	if !in.Live() {
		in.faults.Singly = faultsNamed
		select {
		case <-r.wanted:
		case <-ctx.Done():
			return nil
		}
	}
	err := in.Run(ctx, yield)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil && ctx.Err() == nil {
		if stats := r.inputStats(in); !stats.anyDCP() {
			err = fmt.Errorf("input %s %w: %s", in.address, ErrNoDCP, stats.whyNoDCP(in.address)+jsonHint(in.address))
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
		r.config.Tap(slices.Index(r.inputs, in), units)
	}
	for _, unit := range units {
		at := now
		if r.offline {
			at = unit.Time
		}
		if err := r.engine.Push(at, in.number, unit.Bytes); err != nil {
			in.faults.Add(fault.Of(err), func() string { return in.Place(unit) })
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
		r.timer.Reset(r.engine.Wait())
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
	r.observeEngine()
	if len(r.ready) > first || r.closing || r.ended {
		r.changed.Broadcast()
	}
}
