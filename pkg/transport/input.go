package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/pft"
)

// faultsNamed is how many damaged places of each kind in a file get a line of
// their own, however fast it is read.
const faultsNamed = 10

// InputOptions are the settings of an [Input] that are not in its address.
type InputOptions struct {
	// MaxPacket is the size of the largest AF packet, by default 1 MiB.
	MaxPacket int
	// Wait is how long the receiver at first waits for a gap, by default 250 ms,
	// and NoRepair says that it uses no FEC. An input with resend=1 goes by both.
	Wait     time.Duration
	NoRepair bool
	// KeepControl yields the messages of a two-way link too, as a proxy needs.
	KeepControl bool
	// AwaitDevice opens the input even though its serial port or its interface is
	// not there yet, and keeps looking. A TCP server cannot do that.
	AwaitDevice bool
	// Log gets notes on connections and on bad input. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
}

// A Unit is one datagram, or one AF packet or PFT fragment from a stream or a
// file. A datagram has not been checked.
type Unit struct {
	Bytes []byte
	// Time is when the unit arrived, was recorded or is due from a generator. It
	// is zero in a file without times.
	Time time.Time
	// Offset is where the unit's record starts in a fio_ file.
	Offset int64
	// Peer is the sender, if there is one.
	Peer netip.AddrPort

	// control is what the system told of a datagram; see routeBack.
	control []byte
}

// InputStats are the counts of an [Input].
type InputStats struct {
	Health
	// Bytes is what has been read, and Size the size of a regular file.
	Bytes, Size uint64
	// Units is how many units it has yielded.
	Units uint64
	// SkippedBytes belonged to no unit.
	SkippedBytes uint64
	// Connections is how many TCP connections or subscriptions there have been.
	Connections uint64
	// KernelDrops is how many datagrams reached this host but not the input, mostly
	// for a full receive buffer. Only Linux tells.
	KernelDrops uint64
	// Faults counts bad input by cause.
	Faults map[string]uint64
	// TwoWay is nil unless the input talks back to its sender.
	TwoWay *TwoWayInputStats
}

// A source is one kind of input.
type source interface {
	// run yields batches until the end of the input, until ctx ends, or until
	// yield returns false.
	run(ctx context.Context, yield func([]Unit) bool) error
	close() error
}

// A socket is a source with peers.
type socket interface {
	localAddr() netip.AddrPort
	reply(peer netip.AddrPort, b []byte) error
}

// An Input is an open endpoint that yields units.
type Input struct {
	address     Address
	network     Network
	live        bool
	keepControl bool
	awaitDevice bool
	maxPacket   int
	log         *slog.Logger
	faults      *fault.Log
	source      source
	health      monitor

	size                               uint64
	bytes, units, skipped, connections atomic.Uint64
	kernelDrops                        atomic.Uint64
}

// OpenInput opens a file or binds a socket. A TCP client connects in Run.
func OpenInput(address Address, options InputOptions) (*Input, error) {
	if err := address.CheckInput(); err != nil {
		return nil, err
	}
	in := &Input{
		address: address, network: options.Network, live: address.Live(true), keepControl: options.KeepControl, awaitDevice: options.AwaitDevice,
		maxPacket: cmp.Or(options.MaxPacket, pft.DefaultMaxPacket),
		log:       logger(options.Log).With("input", address.String()),
	}
	in.faults = fault.NewLog(in.log)
	if !in.live {
		in.faults.Singly = faultsNamed
	}
	var err error
	switch address.kind {
	case UDP:
		in.source, err = openUDPSource(in, options)
	case TCP:
		in.source, err = openTCPSource(in)
	case Serial:
		in.source, err = openSerialSource(in)
	case Generator:
		in.source, err = newGenerator(in)
	default:
		in.source, err = openFileSource(in)
	}
	if err != nil {
		return nil, in.blame(err)
	}
	in.health.opened()
	return in, nil
}

func logger(log *slog.Logger) *slog.Logger { return cmp.Or(log, slog.New(slog.DiscardHandler)) }

func (in *Input) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("input %s: %w", in.address, err)
}

// Run calls yield with the units that are at hand, again and again, until the
// input ends, ctx ends, or yield returns false; none of those is an error. After
// ctx has ended it still yields what has already arrived. The units are valid
// only during the call, and calls never overlap. Run may be called once, or
// again on a regular file, which it then reads from the start.
func (in *Input) Run(ctx context.Context, yield func([]Unit) bool) error {
	in.health.resume()
	err := in.source.run(ctx, func(units []Unit) bool {
		if !in.keepControl {
			units = withoutControl(units)
		}
		if len(units) == 0 {
			return true
		}
		in.health.moved()
		defer in.units.Add(uint64(len(units)))
		return yield(units)
	})
	in.health.end(err)
	return in.blame(err)
}

// Live reports whether the input has a pace of its own; see [Address.Live].
func (in *Input) Live() bool { return in.live }

// LocalAddr returns the address that the input listens on, if it does.
func (in *Input) LocalAddr() netip.AddrPort {
	if s, ok := in.source.(socket); ok {
		return s.localAddr()
	}
	return netip.AddrPort{}
}

// Reply sends bytes to the peer of a unit, over the socket that it came by.
func (in *Input) Reply(peer netip.AddrPort, b []byte) error {
	if s, ok := in.source.(socket); ok {
		return in.blame(s.reply(peer, in.frameReply(b)))
	}
	return in.blame(errors.New("there is no peer to reply to"))
}

// Stats returns the counts so far. It may be called at any time.
func (in *Input) Stats() InputStats {
	if udp, ok := in.source.(interface{ countKernelDrops() }); ok {
		udp.countKernelDrops()
	}
	stats := InputStats{
		Bytes: in.bytes.Load(), Size: in.size, Units: in.units.Load(),
		SkippedBytes: in.skipped.Load(), Connections: in.connections.Load(),
		Health: in.health.get(), KernelDrops: in.kernelDrops.Load(), Faults: map[string]uint64{},
	}
	in.faults.AddTo(stats.Faults)
	if source, ok := in.source.(*twoWaySource); ok {
		stats.TwoWay = source.currentStats()
	}
	return stats
}

// Close releases the endpoint. Call it after Run has returned.
func (in *Input) Close() error {
	in.faults.Close()
	in.health.end(nil)
	return in.blame(in.source.close())
}

func (in *Input) faultAt(cause fault.Cause, offset int64) {
	in.faults.Add(cause, func() string { return fmt.Sprintf("at byte %d", offset) })
}

func (in *Input) faultFrom(cause fault.Cause, peer netip.AddrPort) {
	in.faults.Add(cause, func() string { return "from " + peer.String() })
}
