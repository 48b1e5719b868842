package relay

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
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

// A Run is a Job with its endpoints open.
type Run struct {
	Job
	Console     Console
	receiver    *dcp.Receiver
	sender      *dcp.Sender
	started     time.Time
	observers   []Observer
	source      Source
	intake      intake
	signer      *dcp.Signer
	signingWith ed25519.PrivateKey
	Ending      *Ending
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
	return &Run{Job: j, Console: out, started: time.Now(), Ending: newEnding()}
}

// Open takes the inputs first, so that a mistake there touches no output.
// openSender is given the addresses of the outputs.
func (r *Run) Open(openSender func(dcp.SenderConfig, ...transport.Address) (*dcp.Sender, error)) (err error) {
	for _, prepare := range []func() error{r.unfoldTaps, r.openObservers, r.openSteps} {
		if err := prepare(); err != nil {
			return err
		}
	}
	config := dcp.ReceiverConfig{MaxPacket: r.MaxPacket, Profile: r.Profile, Replay: r.ReplayConfig(), Tap: r.tap(), Log: r.Console.Log}
	config.Network, config.Clock, config.SettingNames = r.Network, r.Clock, setting.Flags()
	config.Wait, config.Sources, config.Timing = r.Wait, r.Sources, r.Timing
	config.Fill = r.Fill
	config.Trust = r.Keys.trust()
	r.receiver, err = dcp.OpenReceiver(config, r.Inputs...)
	if err != nil {
		return err
	}
	senderConfig := r.SenderConfig()
	senderConfig.Log = r.Console.Log
	r.sender, err = openSender(senderConfig, r.Outputs...)
	if err != nil {
		return errors.Join(err, r.receiver.Close())
	}
	r.opened.Store(true)
	return nil
}

// unfoldTaps turns an input that is a tap back into the inputs that it recorded.
func (r *Run) unfoldTaps() error {
	var inputs []transport.Address
	for _, a := range r.Inputs {
		inputs = append(inputs, a.TapInputs()...)
	}
	r.Inputs = inputs
	if len(inputs) > MaxEndpoints {
		return command.Usage(fmt.Sprintf("the limit is %d inputs, counting each that a tap has recorded", MaxEndpoints))
	}
	return nil
}

// Opened reports whether Open has succeeded.
func (r *Run) Opened() bool { return r.opened.Load() }

// Stats returns the receiver's counts, at any time once the run is open.
func (r *Run) Stats() dcp.ReceiverStats { return r.receiver.Stats() }

// Receiver is for an open run.
func (r *Run) Receiver() *dcp.Receiver { return r.receiver }

// ChangeInputs gives an open run other links to read.
func (r *Run) ChangeInputs(inputs []transport.Address) error {
	return r.receiver.ChangeInputs(inputs...)
}

// LastPacket returns when the last packet came, or else when the run began.
func (r *Run) LastPacket() time.Time { return r.started.Add(time.Duration(r.lastPacket.Load())) }

// SilentSince carries on the silence of an earlier run.
func (r *Run) SilentSince(lastPacket time.Time) { r.lastPacket.Store(int64(lastPacket.Sub(r.started))) }

// Finish ends a run, whether it was opened or not, and returns its last report.
func (r *Run) Finish(err error) (report.Stream, error) {
	if r.Drops() || r.LiveLink() {
		r.Ending.ask() // a live job waits for no reader
	}
	err = errors.Join(err, r.FinishObservers())
	last := r.Report()
	last.State = report.Finished
	if err != nil {
		last.State, last.Error = report.Failed, err.Error()
	}
	if err == nil || last.Packets.Delivered > 0 {
		summarise(last, r.Console.Log)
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
	startGrace := sync.OnceFunc(func() { go func() { awaitStall(flushing, r.sender); stopFlushing() }() })
	context.AfterFunc(reading, r.receiver.Stop)
	defer context.AfterFunc(ctx, startGrace)()
	if r.For != 0 {
		r.Ending.due = time.Now().Add(r.For)
		defer time.AfterFunc(r.For, func() { stopReading(); startGrace() }).Stop()
	}
	defer r.Ending.Follow(ctx)()
	if r.LiveInput() {
		r.explainSilence(reading, 3*time.Second)
	}

	inputFailed, err := r.copy(reading, flushing)
	if r.Drops() {
		startGrace()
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

func (r *Run) copy(reading, flushing context.Context) (inputFailed bool, err error) {
	if !r.LiveInput() && !r.awaitPeers(reading) {
		return false, nil
	}
	opening := announcer{log: r.Console.Log, outputs: r.Outputs}
	defer opening.announce()
	for {
		packet, err := r.source(flushing)
		if err != nil {
			return r.intake.failed, unlessEnd(err)
		}
		opening.observe(packet)
		if err := r.sender.Relay(flushing, packet); err != nil {
			return false, unlessEnd(err)
		}
	}
}

// awaitPeers holds a file back until its outputs have someone to send to.
func (r *Run) awaitPeers(ctx context.Context) (connected bool) {
	if slices.ContainsFunc(r.Outputs, transport.Address.Connects) {
		r.Console.Log.Info("the stream starts when every TCP, TLS or SRT output has a connection")
	}
	if slices.ContainsFunc(r.Outputs, func(a transport.Address) bool { return a.BySubscription(false) }) {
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

// awaitStall returns when ctx ends, or no output has moved for FlushGrace.
func awaitStall(ctx context.Context, sender *dcp.Sender) {
	still := func(a, b dcp.OutputStats) bool {
		return a.Bytes == b.Bytes && a.Queued == b.Queued && a.Dropped == b.Dropped && a.LastUnit.Equal(b.LastUnit)
	}
	var before []dcp.OutputStats
	for moved := time.Now(); len(sender.Stats()) == 0 || time.Since(moved) < FlushGrace; {
		if now := sender.Stats(); !slices.EqualFunc(now, before, still) {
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
