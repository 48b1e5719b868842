package endpoint

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/address"

	"github.com/dcp/dcp/internal/fault"
)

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

	// FrameEnds is where in Bytes a serial line has to fall idle.
	FrameEnds []int
	// framedUnits is how many units a line codec has made into one.
	framedUnits int
	loan        *loan // nil unless it is from a Lender
}

// UnitSize returns the size of each unit but the last.
func UnitSize(b Burst) int { return cmp.Or(b.UnitSize, len(b.Bytes)) }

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

// Count changes the counts under their lock.
func (out *OutputEnv) Count(change func(*OutputStats)) {
	out.mu.Lock()
	defer out.mu.Unlock()
	change(&out.stats)
}

// Sent counts a burst that has left.
func (out *OutputEnv) Sent(b Burst) {
	out.Tally(1, uint64(UnitCount(b)), uint64(len(b.Bytes)))
}

// Tally counts what has left.
func (out *OutputEnv) Tally(packets, units, bytes uint64) {
	out.Health.Moved()
	out.Count(func(s *OutputStats) {
		s.Packets += packets
		s.Units += units
		s.Bytes += bytes
	})
}

// CountDropped counts packets that were not sent, and logs the reason if there is one.
func (out *OutputEnv) CountDropped(packets int, reason string) {
	if packets == 0 {
		return
	}
	out.Count(func(s *OutputStats) { s.Dropped += uint64(packets) })
	if reason != "" {
		out.Health.Note(reason)
		out.dropping.Add(uint64(packets), func() string { return reason })
	}
}

// CountOverrun is CountDropped for packets that met a full queue.
func (out *OutputEnv) CountOverrun(packets int, reason string) {
	if packets > 0 {
		out.CountDropped(packets, reason)
		out.Count(func(s *OutputStats) { s.Overruns += uint64(packets) })
	}
}

// OutputSettings are transport.OutputOptions, field for field.
type OutputSettings struct {
	// Drop is for a source that cannot wait. When 16 MiB are queued, Write then
	// drops the oldest packets, or a TCP client, rather than wait for room.
	Drop bool
	// Append adds to an existing fio_ file rather than replacing it.
	Append bool
	// Keep replaces no file.
	Keep bool
	// AwaitDevice is as in [InputSettings].
	AwaitDevice bool
	// Owner tells this stream from the others of its process, when another program takes that over.
	Owner string
	// Log gets notes on connections and on trouble. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
}

// A Destination is one kind of output.
type Destination interface {
	Put(ctx context.Context, b Burst) error
	Backlog() int
	// Finish sends what is queued, for as long as ctx lasts, and closes.
	Finish(ctx context.Context) error
	Abilities() OutputAbilities
}

// OutputAbilities are what only some outputs can do. The others leave them nil.
type OutputAbilities struct {
	// Connected is closed at the first connection or subscription.
	Connected <-chan struct{}
	LocalAddr func() netip.AddrPort
	Clients   func() []Client
	TwoWay    func() *TwoWayOutputStats
	// Observe sees each burst, as it goes on the line, before it is queued.
	Observe func(Burst)
	// StopLingering ends the wait for last requests while the output closes.
	StopLingering func()
	// Abandon makes Finish leave an unwritten file as it was found.
	Abandon func()
	// Renew is as in [InputAbilities].
	Renew func()
}

// An OutputEnv is all that an output endpoint is given: its settings, which it only
// reads, and the means to report.
type OutputEnv struct {
	OutputSettings
	Address  address.Address
	Health   Monitor
	dropping *fault.Lasting

	mu    sync.Mutex
	stats OutputStats
}

// NewOutputEnv fills in the defaults.
func NewOutputEnv(a address.Address, settings OutputSettings) *OutputEnv {
	settings.Log = logger(settings.Log).With("output", a.String())
	warnOfLine(a, settings.Log)
	return &OutputEnv{OutputSettings: settings, Address: a, dropping: fault.NewLasting(settings.Log, "dropping packets")}
}

// Stats returns the counts so far.
func (out *OutputEnv) Stats() OutputStats {
	out.mu.Lock()
	defer out.mu.Unlock()
	stats := out.stats
	stats.Health = out.Health.Get()
	return stats
}

// End records how the output has ended.
func (out *OutputEnv) End(err error) {
	out.dropping.Close()
	out.Health.End(err)
}

// UnitCount returns how many units a burst stands for.
func UnitCount(b Burst) int { return cmp.Or(b.framedUnits, (len(b.Bytes)+UnitSize(b)-1)/UnitSize(b)) }
