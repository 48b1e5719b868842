package relay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// FlushGrace is how long a peer that has stopped reading can hold up the exit.
const FlushGrace = 2 * time.Second

// A Console is the process's console, with the log of one stream.
type Console struct {
	*console.Console
	Log *slog.Logger
}

// A Witness sees what each input brings, and what is delivered, before any Rewrite.
type Witness interface {
	Add(input int, units []transport.Unit)
	Delivered(dcp.Packet)
}

// A Run is a Job with its endpoints open.
type Run struct {
	Console  Console
	job      atomic.Pointer[Job]
	changed  chan struct{} // gets a token when job has changed
	receiver *dcp.Receiver
	sender   *dcp.Sender
	started  time.Time
	intake   intake
	Ending   *Ending
	// partsMu is read-locked while the parts have a packet.
	partsMu sync.RWMutex
	parts   []*openPart
	// Evidence, unless nil, is set before Open.
	Evidence Witness
	// LeapSeconds, unless nil, is the feed's UTCO as an earlier run has found it, and OnLeapSeconds
	// is told of a new one. Both are set before Open.
	LeapSeconds   *int
	OnLeapSeconds func(int)
	// Aired, unless nil, sees each packet that has gone to the outputs, as it was before any
	// Rewrite. It is set before Relay, and must not wait.
	Aired func(dcp.Packet)
	// Awaiting, unless nil, is called every second while the first frames wait for their time.
	Awaiting func()
	// KeepsSender, unless nil, is asked at the end whether the sender is to stay
	// open for another run.
	KeepsSender func(inputFailed bool) bool

	// The rest is for reports, which are made at any time.
	opened atomic.Bool
	// unconnected means that the job waits for a TCP peer, or has ended so.
	unconnected atomic.Bool
	lastPacket  atomic.Int64 // as a time since started
	payload     atomic.Pointer[report.Payload]
}

// NewRun returns a run that has opened nothing.
func NewRun(j Job, out Console) *Run {
	r := &Run{Console: out, changed: make(chan struct{}, 1), started: time.Now(), Ending: newEnding()}
	r.job.Store(&j)
	return r
}

// Job returns the present job, at any time.
func (r *Run) Job() *Job { return r.job.Load() }

// Open takes the inputs first, so that a mistake there touches no output.
// openSender is given the addresses of the outputs.
func (r *Run) Open(orders dcp.Orders, openSender func(dcp.SenderConfig, ...transport.Address) (*dcp.Sender, error)) error {
	j := *r.Job()
	if err := j.unfoldTaps(); err != nil {
		return err
	}
	parts, err := r.openParts(&j)
	r.commit(&j, parts)
	if err != nil {
		return err
	}
	config := j.receiverConfig()
	config.Network, config.Clock, config.LeapSeconds = j.Network, j.Clock, r.LeapSeconds
	inner := inside.Edit(&config)
	inner.Names, inner.Owner, inner.Succeeds = setting.Flags, j.Name, true
	config.Tap, config.Log, config.Orders = r.showUnits, slog.New(receiverLog{r.Console.Log.Handler(), r}), orders
	r.receiver, err = dcp.OpenReceiver(config, j.Inputs...)
	if err != nil {
		return err
	}
	senderConfig := j.SenderConfig()
	senderConfig.Log = r.Console.Log
	r.sender, err = openSender(senderConfig, j.Outputs...)
	if err != nil {
		return errors.Join(err, r.receiver.Close())
	}
	if hint := j.ReleaseHint(); hint != "" {
		r.Console.Log.Warn(hint)
	}
	r.opened.Store(true)
	return nil
}

// Opened reports whether Open has succeeded.
func (r *Run) Opened() bool { return r.opened.Load() }

// Stats returns the receiver's counts, at any time once the run is open.
func (r *Run) Stats() dcp.ReceiverStats { return r.receiver.Stats() }

// Receiver is for an open run.
func (r *Run) Receiver() *dcp.Receiver { return r.receiver }

// LastPacket returns when the last packet came, or else when the run began.
func (r *Run) LastPacket() time.Time { return r.started.Add(time.Duration(r.lastPacket.Load())) }

// SilentSince carries on the silence of an earlier run.
func (r *Run) SilentSince(lastPacket time.Time) { r.lastPacket.Store(int64(lastPacket.Sub(r.started))) }

// Finish ends a run, whether it was opened or not, and returns its last report.
func (r *Run) Finish(err error) (report.Stream, error) {
	if r.Job().Drops() || r.Job().LiveLink() {
		r.Ending.ask() // a live job waits for no reader
	}
	err = errors.Join(err, r.FinishParts())
	last := r.Report()
	last.State = report.Finished
	if err != nil {
		last.State, last.Error = report.Failed, err.Error()
	}
	if err == nil || last.Packets.Delivered > 0 {
		summariseFaults(last.Inputs, r.Console.Log)
		if !r.Job().onlyCompares() {
			summarise(last, r.Console.Log)
		}
	}
	return last, err
}

// Relay goes on until the inputs end, the job's limits are reached or ctx ends.
func (r *Run) Relay(ctx context.Context) error {
	// reading ends first. flushing goes on for as long as the outputs move.
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	flushing, stopFlushing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopFlushing()
	startGrace := sync.OnceFunc(func() { go func() { r.awaitStall(flushing); stopFlushing() }() })
	context.AfterFunc(reading, r.receiver.Stop)
	defer context.AfterFunc(ctx, startGrace)()
	began := time.Now()
	go r.atTimeLimit(flushing, began, func() { stopReading(); startGrace(); r.Ending.ask() })
	defer func() {
		if limit := r.Job().For; limit != 0 {
			r.Ending.due = began.Add(limit)
		}
	}()
	defer r.Ending.Follow(ctx)()
	if r.Job().LiveInput() {
		r.explainSilence(reading, 3*time.Second)
	}
	if r.Awaiting != nil {
		go r.tellOfFirstWait(reading)
	}

	inputFailed, err := r.copy(reading, flushing)
	if r.Job().Drops() {
		startGrace()
	}
	if handover.Leaving() {
		inside.Of(r.receiver).Leave()
		time.AfterFunc(handoverGrace, stopFlushing)
	}
	var closeErr error
	switch {
	case r.KeepsSender != nil && r.KeepsSender(inputFailed):
	case err != nil || r.unconnected.Load():
		closeErr = r.sender.Abandon(flushing)
	default:
		closeErr = r.sender.Close(flushing)
	}
	return cmp.Or(err, closeErr, r.receiver.Close())
}

// atTimeLimit calls stop when the job's For has run out, unless ctx ends first.
func (r *Run) atTimeLimit(ctx context.Context, began time.Time, stop func()) {
	for {
		var runOut <-chan time.Time
		if limit := r.Job().For; limit != 0 {
			runOut = time.After(time.Until(began.Add(limit)))
		}
		select {
		case <-r.changed:
		case <-runOut:
			stop()
			return
		case <-ctx.Done():
			return
		}
	}
}

func (r *Run) copy(reading, flushing context.Context) (inputFailed bool, err error) {
	if !r.Job().LiveInput() && !r.awaitPeers(reading) {
		return false, nil
	}
	out := dispatch{run: r, opening: announcer{log: r.Console.Log, outputs: r.Job().Outputs}}
	defer out.opening.announce()
	var left time.Time
	for {
		received, err := r.receive(flushing)
		packet := received
		if err == nil {
			packet, err = r.pass(received)
		}
		if err != nil {
			return r.intake.failed, cmp.Or(unlessEnd(err), unlessEnd(out.flush(flushing)))
		}
		if j := r.Job(); j.Grid && j.Release != nil {
			left = timeOnGrid(&received, left)
			packet.Time = left
		}
		if err := out.add(flushing, packet); err != nil {
			return false, unlessEnd(err)
		}
		if r.Aired != nil && !received.Early {
			r.Aired(received)
		}
	}
}

// awaitPeers holds a file back until its outputs have someone to send to.
func (r *Run) awaitPeers(ctx context.Context) (connected bool) {
	if slices.ContainsFunc(r.Job().Outputs, func(a transport.Address) bool { return address.Of(a).Connects() }) {
		r.Console.Log.Info("the stream starts when every TCP, TLS or SRT output has a connection")
	}
	if slices.ContainsFunc(r.Job().Outputs, func(a transport.Address) bool { return address.Of(a).BySubscription(false) }) {
		r.Console.Log.Info("the stream starts when every UDP server has a subscriber")
	}
	r.unconnected.Store(true)
	connected = r.sender.AwaitConnections(ctx) == nil
	r.unconnected.Store(!connected)
	return connected
}

func unlessEnd(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// awaitStall returns when ctx ends, or no output has moved for FlushGrace and no frame can
// still be waiting for its time.
func (r *Run) awaitStall(ctx context.Context) {
	sender, began := r.sender, time.Now()
	holding := func() bool {
		return r.Job().Timed() && time.Since(began) <= dcp.StopGrace && r.receiver.Stats().Waiting > 0
	}
	still := func(a, b dcp.OutputStats) bool {
		return a.Bytes == b.Bytes && a.Queued == b.Queued && a.Dropped == b.Dropped && a.LastUnit.Equal(b.LastUnit)
	}
	var before []dcp.OutputStats
	for moved := time.Now(); len(sender.Stats()) == 0 || time.Since(moved) < FlushGrace; {
		if now := sender.Stats(); !slices.EqualFunc(now, before, still) || holding() {
			before, moved = now, time.Now()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(FlushGrace / 20):
		}
	}
}

// explainSilence says why nothing is delivered, after a pause and then once a minute.
func (r *Run) explainSilence(ctx context.Context, pause time.Duration) {
	time.AfterFunc(pause, func() {
		if ctx.Err() != nil {
			return
		}
		reasons := r.receiver.Diagnose()
		for _, reason := range reasons {
			r.Console.Log.Warn("nothing delivered yet from " + reason)
		}
		if reasons != nil {
			r.explainSilence(ctx, time.Minute)
		}
	})
}

// awaitsFirst reports whether a feed with a long lead has come, and waits for its time.
func (r *Run) awaitsFirst(stats dcp.ReceiverStats) bool {
	return stats.Delivered == 0 && stats.Waiting > 0 && r.Job().Timed()
}

func (r *Run) tellOfFirstWait(ctx context.Context) {
	for stats := r.Stats(); stats.Delivered == 0; stats = r.Stats() {
		if r.awaitsFirst(stats) {
			r.Awaiting()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}
