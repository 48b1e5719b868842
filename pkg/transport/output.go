package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dcp/dcp/internal/format/eti"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/endpoint"
)

// OutputOptions are the settings of an [Output] that are not in its address.
type OutputOptions struct {
	// Drop is for a source that cannot wait. When 16 MiB are queued, Write then
	// drops the oldest packets, or a TCP client, rather than wait for room.
	Drop bool
	// Append is for a live source. It is Keep, but adds to an existing fio_ file.
	Append bool
	// Keep, like Drop, replaces no file, and begins a numbered one beside it. Without
	// any of the three, a file is replaced if dcp could have written it.
	Keep bool
	// AwaitDevice is as in [InputOptions]. With Drop it also awaits a file's disk or directory.
	AwaitDevice bool
	// Log gets notes on connections and on trouble. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
	innerOptions
}

// An Output is an open endpoint that takes packets. It has its own queue and
// goroutine, so that it holds up no other output.
type Output struct {
	env         *endpoint.OutputEnv
	destination endpoint.Destination
	can         endpoint.OutputAbilities
	maxUnit     int
	framed      bool

	lineMu sync.Mutex
	line   endpoint.LineEncoder
	eti    *eti.Encoder // nil unless the output is ETI

	// misfit is why the latest packet had no form here, and fitted whether any has had one.
	misfit atomic.Pointer[error]
	fitted atomic.Bool
}

// OpenOutput opens a file, binds a socket or starts to connect. A file that
// exists is not emptied before the first packet or [Output.Close].
func OpenOutput(address Address, options OutputOptions) (*Output, error) {
	if err := address.CheckOutput(); err != nil {
		return nil, err
	}
	parsed := address.parsed()
	out := &Output{env: endpoint.NewOutputEnv(*parsed, endpoint.OutputSettings{
		Drop: options.Drop, Append: options.Append, Keep: options.Keep, AwaitDevice: options.AwaitDevice, Log: options.Log, Network: options.Network,
		Owner: inside.Of(options.innerOptions).Owner,
	}), maxUnit: parsed.MaxUnit(), framed: parsed.Framed()}
	if parsed.WritesETI() {
		out.eti = &eti.Encoder{MNSC: parsed.MNSC.Value}
	}
	var err error
	out.destination, err = address.kind().openOutput(out.env)
	if err != nil {
		return nil, fmt.Errorf("output %s: %w", parsed.Place(), endpoint.WithoutPath(err))
	}
	out.can = out.destination.Abilities()
	out.env.Health.Opened()
	return out, nil
}

func (out *Output) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("output %s: %w", out.env.Address, endpoint.WithoutPath(err))
}

// Write queues one packet. The bytes must not change afterwards. An error other
// than that of ctx means that the output has failed for good; a packet that a
// network would not take is only counted as dropped.
func (out *Output) Write(ctx context.Context, b Burst) error {
	if len(b.Bytes) == 0 || b.UnitSize < 0 {
		return out.wrap(errors.New("an empty packet"))
	}
	if out.maxUnit != 0 && endpoint.UnitSize(b) > out.maxUnit {
		out.dropMisfit(fmt.Errorf("an AF packet of %d bytes does not fit a UDP datagram: use dcp.%s.pft", len(b.Bytes), out.env.Address.Name))
		return nil
	}
	if out.eti != nil {
		return out.writeETI(ctx, b)
	}
	return out.put(ctx, b)
}

func (out *Output) put(ctx context.Context, b endpoint.Burst) error {
	out.fitted.Store(true)
	return out.wrap(out.destination.Put(ctx, out.frame(b)))
}

func (out *Output) dropMisfit(cause error) {
	out.misfit.Store(&cause)
	out.env.CountDropped(1, cause.Error())
}

func (out *Output) writeETI(ctx context.Context, b endpoint.Burst) error {
	out.lineMu.Lock()
	frame, err := out.eti.Encode(b.Bytes)
	out.lineMu.Unlock()
	if err != nil {
		out.dropMisfit(err)
		return nil
	}
	b.Bytes, b.UnitSize = frame, 0
	return out.put(ctx, b)
}

// frame returns a burst as the output's line codec sends it.
func (out *Output) frame(b endpoint.Burst) endpoint.Burst {
	if !out.framed && out.can.Observe == nil {
		return b
	}
	out.lineMu.Lock()
	defer out.lineMu.Unlock()
	out.line.WarnOfLength(out.env, b)
	b = out.line.Encode(out.env.Address, b)
	if out.can.Observe != nil {
		out.can.Observe(b)
	}
	return b
}

// AwaitConnection returns once a TCP output has had its first connection, a UDP
// server its first subscriber, or ctx has ended. Other outputs are always ready.
func (out *Output) AwaitConnection(ctx context.Context) error {
	if out.can.Connected == nil {
		return nil
	}
	select {
	case <-out.can.Connected:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// LocalAddr returns the address that the output listens on, if it does.
func (out *Output) LocalAddr() netip.AddrPort {
	if out.can.LocalAddr == nil {
		return netip.AddrPort{}
	}
	return out.can.LocalAddr()
}

// RenewCredentials is as for an [Input].
func (out *Output) RenewCredentials() {
	if out.can.Renew != nil {
		out.can.Renew()
	}
}

// Stats returns the counts so far. It may be called at any time.
func (out *Output) Stats() OutputStats {
	queued := out.destination.Backlog()
	stats := out.env.Stats()
	stats.Queued = uint64(queued)
	if out.can.TwoWay != nil {
		stats.TwoWay = out.can.TwoWay()
	}
	return stats
}

// Clients lists up to limit peers of a TCP output or a UDP server, those furthest
// behind first.
func (out *Output) Clients(limit int) []Client {
	if out.can.Clients == nil {
		return nil
	}
	all := out.can.Clients()
	slices.SortStableFunc(all, func(a, b Client) int { return cmp.Compare(b.Queued, a.Queued) })
	return all[:min(len(all), max(limit, 0))]
}

// Close sends what is queued and releases the endpoint. When ctx ends, it drops
// what a peer or a pipe has not taken; a regular file always gets everything.
// With resend=1 it stays for 1 to 3 s, or until ctx ends, to resend the tail.
// An output whose format has taken none of its packets fails, as if abandoned.
func (out *Output) Close(ctx context.Context) error {
	if stop := out.can.StopLingering; stop != nil {
		defer stop()
		defer context.AfterFunc(ctx, stop)()
	}
	var misfits error
	if cause := out.misfit.Load(); cause != nil && !out.fitted.Load() {
		misfits = fmt.Errorf("no packet could be written: %w", *cause)
		out.abandonFile()
	}
	err := cmp.Or(out.destination.Finish(ctx), misfits)
	out.env.End(err)
	return out.wrap(err)
}

// Abandon is Close for a job that has failed: a file that has had no packet is
// left as it was found.
func (out *Output) Abandon(ctx context.Context) error {
	out.abandonFile()
	return out.Close(ctx)
}

func (out *Output) abandonFile() {
	if out.can.Abandon != nil {
		out.can.Abandon()
	}
}
