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
	"time"

	"github.com/dcp/dcp/internal/fault"
)

// OutputOptions are the settings of an [Output] that are not in its address.
type OutputOptions struct {
	// Drop is for a source that cannot wait. When 16 MiB are queued, Write then
	// drops the oldest packets, or a TCP client, rather than wait for room.
	Drop bool
	// Append adds to an existing fio_ file rather than replacing it.
	Append bool
	// AwaitDevice is as in [InputOptions].
	AwaitDevice bool
	// Log gets notes on connections and on trouble. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
}

// A Burst is what one AF packet becomes on an output: the packet itself, or its
// fragments back to back.
type Burst struct {
	Bytes []byte
	// UnitSize is the size of each unit but the last. Zero means a single unit.
	UnitSize int
	// Time goes into recordings.
	Time time.Time
	// Period is the time from this packet to the next, or zero if unknown.
	Period time.Duration
	// Input is which of several Inputs, counting from 1, brought a tapped unit. It
	// goes into fio_ files.
	Input, Inputs int

	// framedUnits is how many units a line codec has made into one.
	framedUnits int
}

func (b Burst) unitSize() int { return cmp.Or(b.UnitSize, len(b.Bytes)) }

// OutputStats are the counts of an [Output]. A TCP server counts a packet once,
// when it is queued for at least one client.
type OutputStats struct {
	Health
	// Packets, Units and Bytes have been sent.
	Packets, Units, Bytes uint64
	// Dropped packets met a full queue, an error, or no TCP connection, or were
	// still queued for a TCP client when it went.
	Dropped uint64
	// Overruns are those of the Dropped that met a full queue.
	Overruns uint64
	// Queued is about how many bytes wait to be sent, over all clients.
	Queued uint64
	// Connections is how many TCP connections there have been, and Clients how
	// many there are.
	Connections, Clients uint64
	// ClientsDropped is how many TCP peers were cut off for not keeping up.
	ClientsDropped uint64
	// TwoWay is nil unless the output listens to its receivers.
	TwoWay *TwoWayOutputStats
}

// A Client is one peer of a TCP output, or one subscriber.
type Client struct {
	Peer  netip.AddrPort
	Since time.Time
	// Bytes have been written to it, and about Queued wait.
	Bytes, Queued uint64
}

// A destination is one kind of output.
type destination interface {
	put(ctx context.Context, b Burst) error
	backlog() int
	// finish sends what is queued, for as long as ctx lasts, and closes.
	finish(ctx context.Context) error
}

// An Output is an open endpoint that takes packets. It has its own queue and
// goroutine, so that it holds up no other output.
type Output struct {
	address     Address
	maxUnit     int
	options     OutputOptions
	log         *slog.Logger
	destination destination
	audience    *audience // nil unless the receivers talk back over UDP
	health      monitor
	line        lineOutput
	dropping    *fault.Lasting

	mu    sync.Mutex
	stats OutputStats
}

// OpenOutput opens a file, binds a socket or starts to connect. A file that
// exists is not emptied before the first packet or [Output.Close].
func OpenOutput(address Address, options OutputOptions) (*Output, error) {
	if err := address.CheckOutput(); err != nil {
		return nil, err
	}
	out := &Output{address: address, maxUnit: address.maxUnit(), options: options, log: logger(options.Log).With("output", address.String())}
	out.dropping = fault.NewLasting(out.log, "dropping packets")
	var err error
	switch address.kind {
	case TCP:
		out.destination, err = openFanOut(out)
	case UDP:
		out.destination, err = out.queueFor(openUDPSink(out))
	case Serial:
		out.destination, err = out.queueFor(openSerialSink(out))
	default:
		out.destination, err = out.queueFor(openFileSink(out))
	}
	if err != nil {
		return nil, out.blame(err)
	}
	out.health.opened()
	return out, nil
}

func (out *Output) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("output %s: %w", out.address, pathless(err))
}

// Write queues one packet. The bytes must not change afterwards. An error other
// than that of ctx means that the output has failed for good; a packet that a
// network would not take is only counted as dropped.
func (out *Output) Write(ctx context.Context, b Burst) error {
	if len(b.Bytes) == 0 || b.UnitSize < 0 {
		return out.blame(errors.New("an empty packet"))
	}
	if out.maxUnit != 0 && b.unitSize() > out.maxUnit {
		out.drop(1, fmt.Sprintf("an AF packet of %d bytes does not fit a UDP datagram: use dcp.%s.pft", len(b.Bytes), out.address.kind))
		return nil
	}
	return out.blame(out.destination.put(ctx, out.frame(b)))
}

// AwaitConnection returns once a TCP output has had its first connection, a UDP
// server its first subscriber, or ctx has ended. Other outputs are always ready.
func (out *Output) AwaitConnection(ctx context.Context) error {
	var connected <-chan struct{}
	if tcp, ok := out.destination.(*fanOut); ok {
		connected = tcp.connected
	} else if out.address.BySubscription(false) {
		connected = out.audience.joined
	} else {
		return nil
	}
	select {
	case <-connected:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// LocalAddr returns the address that the output listens on, if it does.
func (out *Output) LocalAddr() netip.AddrPort {
	if tcp, ok := out.destination.(*fanOut); ok {
		return tcp.localAddr()
	}
	if out.address.BySubscription(false) {
		return out.audience.sink.localAddr()
	}
	return netip.AddrPort{}
}

// Stats returns the counts so far. It may be called at any time.
func (out *Output) Stats() OutputStats {
	queued := out.destination.backlog()
	var twoWay *TwoWayOutputStats
	if out.audience != nil {
		twoWay = out.audience.currentStats()
	}
	out.mu.Lock()
	defer out.mu.Unlock()
	stats := out.stats
	stats.Health, stats.Queued, stats.TwoWay = out.health.get(), uint64(queued), twoWay
	return stats
}

// Clients lists up to limit peers of a TCP output or a UDP server, those furthest
// behind first.
func (out *Output) Clients(limit int) []Client {
	var all []Client
	if tcp, ok := out.destination.(*fanOut); ok {
		all = tcp.list()
	} else if out.audience != nil {
		all = out.audience.subscribers()
	}
	slices.SortStableFunc(all, func(a, b Client) int { return cmp.Compare(b.Queued, a.Queued) })
	return all[:min(len(all), max(limit, 0))]
}

// Close sends what is queued and releases the endpoint. When ctx ends, it drops
// what a peer or a pipe has not taken; a regular file always gets everything.
// With resend=1 it stays for 1 to 3 s, or until ctx ends, to resend the tail.
func (out *Output) Close(ctx context.Context) error {
	if out.audience != nil {
		defer out.audience.hurry()
		defer context.AfterFunc(ctx, out.audience.hurry)()
	}
	err := out.destination.finish(ctx)
	out.dropping.Close()
	out.health.end(err)
	return out.blame(err)
}

// Abandon is Close for a job that has failed: a file that has had no packet is
// left as it was found.
func (out *Output) Abandon(ctx context.Context) error {
	if q, ok := out.destination.(*queued); ok {
		if file, ok := q.sink.(*fileSink); ok {
			file.abandoned.Store(true)
		}
	}
	return out.Close(ctx)
}

func (out *Output) count(change func(*OutputStats)) {
	out.mu.Lock()
	defer out.mu.Unlock()
	change(&out.stats)
}

func (out *Output) sent(b Burst) {
	out.tally(1, uint64(cmp.Or(b.framedUnits, (len(b.Bytes)+b.unitSize()-1)/b.unitSize())), uint64(len(b.Bytes)))
}

func (out *Output) tally(packets, units, bytes uint64) {
	out.health.moved()
	out.count(func(s *OutputStats) {
		s.Packets += packets
		s.Units += units
		s.Bytes += bytes
	})
}

// drop counts packets that were not sent, and logs the reason if there is one.
func (out *Output) drop(packets int, reason string) {
	if packets == 0 {
		return
	}
	out.count(func(s *OutputStats) { s.Dropped += uint64(packets) })
	if reason != "" {
		out.health.note(reason)
		out.dropping.Add(uint64(packets), func() string { return reason })
	}
}

// overrun is drop for packets that met a full queue.
func (out *Output) overrun(packets int, reason string) {
	if packets > 0 {
		out.drop(packets, reason)
		out.count(func(s *OutputStats) { s.Overruns += uint64(packets) })
	}
}
