// Package relay is what dcp-send and dcp-recv run: inputs, through a
// dcp.Receiver and a dcp.Sender, to outputs.
package relay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/internal/console"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// flushGrace is how long a peer that has stopped reading can hold up the exit.
const flushGrace = 2 * time.Second

// A Job is one run of the relay.
type Job struct {
	Inputs, Outputs []transport.Address
	// Count and For end the job early, unless they are zero.
	Count     int64
	For       time.Duration
	MaxPacket int
	Profile   profiles.Profile
	Report    string

	redundancy
	replay
	inspection
	verification
}

func isLink(a transport.Address) bool {
	return a.Kind() == transport.UDP || a.Kind() == transport.TCP || a.Kind() == transport.Serial
}

func (j Job) liveInput() bool {
	return slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return a.Live(true) })
}

// drops reports whether a slow output loses packets rather than holding up the
// rest. A pipe can wait, and does unless it feeds a link.
func (j Job) drops() bool {
	liveOutput := slices.ContainsFunc(j.Outputs, func(a transport.Address) bool { return a.Live(false) })
	if !j.liveInput() {
		return liveOutput && j.speed() != 0
	}
	return liveOutput && (j.Speed != 0 || slices.ContainsFunc(slices.Concat(j.Inputs, j.Outputs), isLink))
}

func texts(addresses []transport.Address) (all []string) {
	for _, a := range addresses {
		all = append(all, a.String())
	}
	return all
}

// A run is a Job with its endpoints open.
type run struct {
	Job
	console   *console.Console
	receiver  *dcp.Receiver
	sender    *dcp.Sender // nil if the packets are only counted
	started   time.Time
	observers []observer
	// unconnected means that the job ended while it waited for a TCP peer.
	unconnected bool
}

// Run does the job until its inputs end, its limits are reached or ctx ends.
func (j Job) Run(ctx context.Context, out *console.Console) error {
	r := &run{Job: j, console: out, started: time.Now()}
	err := r.open()
	if err == nil {
		err = r.relay(ctx)
	}
	err = errors.Join(err, r.finishObservers())
	report := r.report(err)
	if err == nil || report.Packets.Delivered > 0 {
		report.summarise(out.Log)
	}
	return errors.Join(err, command.WriteReport(j.Report, report))
}

// open takes the inputs first, so that a mistake there touches no output.
func (r *run) open() (err error) {
	if err := r.openObservers(); err != nil {
		return err
	}
	config := dcp.ReceiverConfig{MaxPacket: r.MaxPacket, Profile: r.Profile, Replay: r.replayConfig(), Tap: r.tap(), Log: r.console.Log}
	r.redundancy.apply(&config)
	r.receiver, err = dcp.NewReceiver(config, texts(r.Inputs)...)
	if err != nil || len(r.Outputs) == 0 {
		return err
	}
	r.sender, err = dcp.NewSender(dcp.SenderConfig{
		Profile: r.Profile, MaxPacket: r.MaxPacket, Drop: r.drops(), Append: r.liveInput(), Log: r.console.Log,
	}, texts(r.Outputs)...)
	if err != nil {
		return errors.Join(err, r.receiver.Close())
	}
	return nil
}

func (r *run) relay(ctx context.Context) error {
	// reading ends first. flushing goes on for as long as the outputs move.
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	flushing, stopFlushing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopFlushing()
	startGrace := sync.OnceFunc(func() { go func() { r.awaitStall(flushing); stopFlushing() }() })
	context.AfterFunc(reading, r.receiver.Stop)
	context.AfterFunc(ctx, startGrace)
	if r.For != 0 {
		defer time.AfterFunc(r.For, func() { stopReading(); startGrace() }).Stop()
	}
	defer r.console.Watch(r.newStatus().line)()
	go r.watchSilence(reading)

	err := r.copy(reading, flushing)
	if r.drops() {
		startGrace()
	}
	var closeErr error
	switch {
	case r.sender == nil:
	case err != nil || r.unconnected:
		closeErr = r.sender.Abandon(flushing)
	default:
		closeErr = r.sender.Close(flushing)
	}
	return cmp.Or(err, closeErr, r.receiver.Close())
}

func (r *run) copy(reading, flushing context.Context) error {
	if r.sender != nil && !r.liveInput() {
		if slices.ContainsFunc(r.Outputs, func(a transport.Address) bool { return a.Kind() == transport.TCP }) {
			r.console.Log.Info("the stream starts when every TCP output has a connection")
		}
		if r.unconnected = r.sender.AwaitConnections(reading) != nil; r.unconnected {
			return nil
		}
	}
	opening := announcer{log: r.console.Log, outputs: r.Outputs}
	defer opening.announce()
	for n := int64(0); r.Count == 0 || n < r.Count; n++ {
		packet, err := r.receiver.Receive(flushing)
		if err == nil {
			err = r.observe(packet)
		}
		if err == nil && r.sender != nil {
			opening.observe(packet)
			err = r.sender.Relay(flushing, packet)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) {
			break
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// awaitStall returns when ctx ends, or no output has moved for flushGrace.
func (r *run) awaitStall(ctx context.Context) {
	if r.sender == nil {
		<-ctx.Done()
		return
	}
	var before []dcp.OutputStats
	for moved := time.Now(); time.Since(moved) < flushGrace; {
		if now := r.sender.Stats(); !slices.Equal(now, before) {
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
