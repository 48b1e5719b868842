package dcp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/pkg/transport"
)

// faultsNamed is how many faults of each cause in a file get a line with their place.
const faultsNamed = 10

// minRecheck keeps a Receiver whose inputs are held up from spinning when Wait is tiny.
const minRecheck = 10 * time.Millisecond

// startFeeding runs the inputs into the engine until all have ended.
func (r *Receiver) startFeeding(ctx context.Context) {
	if r.offline {
		go func() {
			err := r.playFiles(ctx)
			r.mu.Lock()
			defer r.mu.Unlock()
			r.end(err)
		}()
		return
	}
	r.start = func(in *input) {
		ctx, stop := context.WithCancel(ctx)
		in.stop, in.done = stop, make(chan struct{})
		context.AfterFunc(ctx, func() { r.letEnd(in) })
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

// letEnd has an input that was stopped give what it holds, however full the queue is.
func (r *Receiver) letEnd(in *input) {
	r.mu.Lock()
	defer r.mu.Unlock()
	in.stopping = true
	r.changed.Broadcast()
}

func (r *Receiver) inputEnded() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running--
	if r.running > 0 {
		return
	}
	var errs error
	for _, in := range r.inputs {
		errs = errors.Join(errs, in.err)
	}
	r.end(errs)
}

// end is for when the inputs have ended. Held frames still wait for their time.
func (r *Receiver) end(err error) {
	r.err, r.draining = err, true
	if !r.offline && !r.record.handedOver() {
		r.engine.End()
	}
	r.collect(time.Now())
}

// flush takes all that the engine has left. Where the reading of files stopped
// early, a packet in each may be incomplete only because its rest was not read.
func (r *Receiver) flush() {
	before := r.engine.Stats().Reassembly.Incomplete
	r.noteReady(r.engine.Flush(r.collected))
	if r.offline && (r.closing || r.isStopped()) {
		r.unread += min(r.engine.Stats().Reassembly.Incomplete-before, uint64(len(r.inputs)))
	}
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
		err = r.checkAnyDCP(in)
	}
	if err != nil && !r.offline && len(r.inputs) > 1 {
		r.config.Log.Error(err.Error()) // the others may go on for months
	}
	return err
}

// checkAnyDCP is for an input that has ended. It needs mu.
func (r *Receiver) checkAnyDCP(in *input) error {
	d := r.diagnoser(in)
	if d.anyDCP() {
		return nil
	}
	return fmt.Errorf("input %s %w: %s", in.address, ErrNoDCP, d.whyNoDCP()+d.jsonHint())
}

// push gives units to the engine, and reports whether more are wanted.
func (r *Receiver) push(in *input, units []transport.Unit) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.backedUp() && !r.isStopped() && !in.stopping {
		r.changed.Wait()
	}
	if r.config.Tap != nil {
		r.tap(in, units)
	}
	if in.disabled {
		units = nil
	}
	now := time.Now()
	for i := range units {
		unit, at := &units[i], now
		if r.offline {
			at = unit.Time
		}
		pushed := engine.Unit{Bytes: unit.Bytes, Peer: unit.Peer, Held: unit.Held}
		if in.timed && !unit.Time.IsZero() {
			pushed.Age = max(now.Sub(unit.Time), 0)
		}
		if r.record != nil {
			r.record.addUnit(now, slices.Index(r.inputs, in), pushed)
		}
		if r.record.handedOver() {
			continue
		}
		if err := r.engine.PushUnit(at, in.number, pushed); err != nil {
			in.faults.Add(fault.Of(err), func() string { return inside.Of(in).Place(*unit) })
		}
	}
	r.collect(now)
	// A live input ends by itself when stopped, once it has given what it holds.
	return in.Live() || !r.isStopped()
}

// tap lets go of mu while Tap runs, so that a slow one holds up only the inputs.
func (r *Receiver) tap(in *input, units []transport.Unit) {
	index := slices.Index(r.inputs, in)
	r.tapping++
	r.mu.Unlock()
	r.tapTurn.Lock()
	defer r.tapTurn.Unlock() // once mu is held, so that the engine gets the tap's order
	r.config.Tap(index, units)
	r.mu.Lock()
	r.tapping--
}

func (r *Receiver) backedUp() bool {
	return !r.closing && (r.readyBytes > maxReady || r.offline && r.readyBytes > maxReadyOffline)
}

// tick serves the engine's deadline.
func (r *Receiver) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.alarm = time.Time{}
	switch {
	case r.ended:
	case r.tapping > 0: // the push collects, once Tap has returned
	case r.backedUp() && !r.draining:
		// What fills a gap may be waiting unread in an input.
		r.timer.Reset(max(r.engine.Wait(), minRecheck))
	default:
		r.collect(time.Now())
	}
}

func (r *Receiver) collect(now time.Time) {
	switch {
	case r.record.handedOver():
		r.ended = r.draining
		r.changed.Broadcast()
		return
	case now.Before(r.quietUntil) && !r.draining:
		r.timer.Reset(r.quietUntil.Sub(now))
		return
	}
	r.noteReady(r.engine.Collect(r.collected, now))
	deadline, ok := r.engine.Deadline()
	if r.draining && (!ok || r.closing || r.engine.Waiting() == 0 || !r.flushAt.IsZero() && deadline.After(r.flushAt)) {
		r.timer.Close()
		r.ended = true
		r.flush()
		return
	}
	if ok && (!deadline.Equal(r.alarm) || !deadline.After(now)) {
		r.alarm = deadline
		r.timer.Reset(time.Until(deadline))
	}
}

// noteReady queues packets for Receive. They are in r.collected's memory.
func (r *Receiver) noteReady(packets []engine.Delivery) {
	if r.closing {
		packets = packets[:0]
	}
	if r.offline {
		packets = r.player.Edit(packets)
	}
	packets = r.aired.without(packets)
	if r.record != nil {
		r.record.addDelivered(packets)
	}
	for i := range packets {
		r.readyBytes += len(packets[i].Bytes) + packetCost
	}
	r.ready.Push(packets...)
	r.observeEngine()
	if len(packets) > 0 || r.closing || r.ended {
		r.changed.Broadcast()
	}
	clear(packets)
	r.collected = packets[:0]
}
