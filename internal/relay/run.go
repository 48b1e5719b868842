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
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// flushGrace is how long a peer that has stopped reading can hold up the exit.
const flushGrace = 2 * time.Second

// A streamConsole is the process's console, with the log of one stream.
type streamConsole struct {
	*console.Console
	Log *slog.Logger
}

// A run is a Job with its endpoints open.
type run struct {
	Job
	console   streamConsole
	receiver  *dcp.Receiver
	sender    *dcp.Sender
	started   time.Time
	observers []observer
	ending    *ending
	// keepsSender, unless nil, is asked at the end whether the sender is to stay
	// open for another run.
	keepsSender func(inputFailed bool) bool

	// The rest is for reports, which are made at any time.
	opened atomic.Bool
	// unconnected means that the job waits for a TCP peer, or has ended so.
	unconnected atomic.Bool
	lastPacket  atomic.Int64 // as a time since started
	payload     atomic.Pointer[report.Payload]
}

func newRun(j Job, out streamConsole) *run {
	return &run{Job: j, console: out, started: time.Now(), ending: newEnding()}
}

// open takes the inputs first, so that a mistake there touches no output.
// openSender is given the addresses of the outputs.
func (r *run) open(openSender func(dcp.SenderConfig, ...transport.Address) (*dcp.Sender, error)) (err error) {
	if err := r.openObservers(); err != nil {
		return err
	}
	config := dcp.ReceiverConfig{MaxPacket: r.MaxPacket, Profile: r.Profile, Replay: r.replayConfig(), Tap: r.tap(), Log: r.console.Log}
	config.Network, config.Clock, config.SettingNames = r.network, r.clock, setting.Flags()
	r.apply(&config)
	r.receiver, err = dcp.OpenReceiver(config, r.Inputs...)
	if err != nil {
		return err
	}
	senderConfig := r.senderConfig()
	senderConfig.Log = r.console.Log
	r.sender, err = openSender(senderConfig, r.Outputs...)
	if err != nil {
		return errors.Join(err, r.receiver.Close())
	}
	r.opened.Store(true)
	return nil
}

// finish ends a run, whether it was opened or not, and returns its last report.
func (r *run) finish(err error) (report.Stream, error) {
	if r.drops() || r.liveLink() {
		r.ending.ask() // a live job waits for no reader
	}
	err = errors.Join(err, r.finishObservers())
	last := r.report()
	last.Analysis = r.analysis
	last.State = report.Finished
	if err != nil {
		last.State, last.Error = report.Failed, err.Error()
	}
	if err == nil || last.Packets.Delivered > 0 {
		summarise(last, r.console.Log)
	}
	return last, err
}

// relay goes on until the inputs end, the job's limits are reached or ctx ends.
func (r *run) relay(ctx context.Context) error {
	// reading ends first. flushing goes on for as long as the outputs move.
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	flushing, stopFlushing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopFlushing()
	startGrace := sync.OnceFunc(func() { go func() { awaitStall(flushing, r.sender); stopFlushing() }() })
	context.AfterFunc(reading, r.receiver.Stop)
	defer context.AfterFunc(ctx, startGrace)()
	if r.For != 0 {
		r.ending.due = time.Now().Add(r.For)
		defer time.AfterFunc(r.For, func() { stopReading(); startGrace() }).Stop()
	}
	defer r.ending.follow(ctx)()
	go r.watchSilence(reading)

	inputFailed, err := r.copy(reading, flushing)
	if r.drops() {
		startGrace()
	}
	var closeErr error
	switch {
	case r.keepsSender != nil && r.keepsSender(inputFailed):
	case err != nil || r.unconnected.Load():
		closeErr = r.sender.Abandon(flushing)
	default:
		closeErr = r.sender.Close(flushing)
	}
	return cmp.Or(err, closeErr, r.receiver.Close())
}

func (r *run) copy(reading, flushing context.Context) (inputFailed bool, err error) {
	if !r.liveInput() {
		if slices.ContainsFunc(r.Outputs, func(a transport.Address) bool { return a.Kind() == transport.TCP }) {
			r.console.Log.Info("the stream starts when every TCP output has a connection")
		}
		if slices.ContainsFunc(r.Outputs, func(a transport.Address) bool { return a.BySubscription(false) }) {
			r.console.Log.Info("the stream starts when every UDP server has a subscriber")
		}
		r.unconnected.Store(true)
		if r.sender.AwaitConnections(reading) != nil {
			return false, nil
		}
		r.unconnected.Store(false)
	}
	opening := announcer{log: r.console.Log, outputs: r.Outputs}
	defer opening.announce()
	var nextLook time.Duration
	for n := int64(0); r.Count == 0 || n < r.Count; n++ {
		packet, err := r.receiver.Receive(flushing)
		if err != nil {
			return unlessEnd(err) != nil, unlessEnd(err)
		}
		now := time.Since(r.started)
		r.lastPacket.Store(int64(now))
		if now >= nextLook {
			r.payload.Store(r.describe(packet))
			nextLook = now + time.Second
		}
		err = r.observe(packet)
		if err == nil {
			opening.observe(packet)
			err = r.sender.Relay(flushing, packet)
		}
		if err != nil {
			return false, unlessEnd(err)
		}
		r.receiver.Recycle(packet)
	}
	return false, nil
}

func unlessEnd(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// awaitStall returns when ctx ends, or no output has moved for flushGrace.
func awaitStall(ctx context.Context, sender *dcp.Sender) {
	still := func(a, b dcp.OutputStats) bool {
		return a.Bytes == b.Bytes && a.Queued == b.Queued && a.Dropped == b.Dropped && a.LastUnit.Equal(b.LastUnit)
	}
	var before []dcp.OutputStats
	for moved := time.Now(); len(sender.Stats()) == 0 || time.Since(moved) < flushGrace; {
		if now := sender.Stats(); !slices.EqualFunc(now, before, still) {
			before, moved = now, time.Now()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(flushGrace / 20):
		}
	}
}

// watchSilence says why nothing is delivered, soon and then once a minute.
func (r *run) watchSilence(ctx context.Context) {
	for pause := 3 * time.Second; r.liveInput(); pause = time.Minute {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		reasons := r.receiver.Diagnose()
		if reasons == nil {
			return
		}
		for _, reason := range reasons {
			r.console.Log.Warn("nothing delivered yet from " + reason)
		}
	}
}
