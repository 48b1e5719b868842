package endpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/link/address"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/pkg/pft"
)

// faultsNamed is how many damaged places of each kind in a file get a line of
// their own, however fast it is read.
const faultsNamed = 10

// HoldsPrefix begins the last error of an input that has found something else than DCP.
const HoldsPrefix = "it holds "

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
	// Held is how long the link has already kept the unit waiting for what it has lost.
	Held time.Duration

	// control is what the system told of a datagram; see [ControlOf].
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
	// RefusedPeer is the last sender that was shut out for its address or its signature.
	RefusedPeer netip.AddrPort
	// TwoWay is nil unless the input talks back to its sender.
	TwoWay *TwoWayInputStats
}

// A Source is an open input of one kind.
type Source interface {
	// Run yields batches until the end of the input, until ctx ends, or until
	// yield returns false.
	Run(ctx context.Context, yield func([]Unit) bool) error
	Close() error
	Abilities() InputAbilities
}

// InputAbilities are what only some inputs can do. The others leave them nil.
// All but Refresh and TwoWay are described at the methods of transport.Input.
type InputAbilities struct {
	LocalAddr  func() netip.AddrPort
	Reply      func(peer netip.AddrPort, b []byte) error
	Place      func(Unit) string
	SkipBefore func(time.Time)
	Completed  func(seq uint16, wait time.Duration)
	// Refresh brings the counts up to date before they are read.
	Refresh func()
	TwoWay  func() *TwoWayInputStats
	// Renew reads the secrets again, and ends the connections that they no longer admit.
	Renew func()
}

// An InputEnv is all that an input endpoint is given: its settings, which it only
// reads, and the means to report.
type InputEnv struct {
	InputSettings
	Address address.Address
	Live    bool
	Faults  *fault.Log
	Health  Monitor
	// Flow is the one that the input keeps to. FlowsListed means that the others
	// were named when it was opened.
	Flow        carrier.Choice
	FlowsListed bool
	// Rival is an error if a flow has come that might be meant as well as the chosen one.
	Rival error

	size, bytes, units, skipped, connections, kernelDrops atomic.Uint64
	part                                                  string
}

// NewInputEnv fills in the defaults.
func NewInputEnv(a address.Address, settings InputSettings) *InputEnv {
	settings.MaxPacket = cmp.Or(settings.MaxPacket, pft.DefaultMaxPacket)
	settings.Log = logger(settings.Log).With("input", a.String())
	warnOfLine(a, settings.Log)
	in := &InputEnv{InputSettings: settings, Address: a, Live: a.Live(address.AsInput), Faults: fault.NewLog(settings.Log)}
	if !in.Live {
		in.Faults.Singly = faultsNamed
	}
	return in
}

// CountSize adds to [InputStats].Size.
func (in *InputEnv) CountSize(n uint64) { in.size.Add(n) }

// CountBytes adds to [InputStats].Bytes.
func (in *InputEnv) CountBytes(n uint64) { in.bytes.Add(n) }

// CountUnits adds to [InputStats].Units.
func (in *InputEnv) CountUnits(n uint64) { in.units.Add(n) }

// CountSkipped adds to [InputStats].SkippedBytes.
func (in *InputEnv) CountSkipped(n uint64) { in.skipped.Add(n) }

// CountConnections adds to [InputStats].Connections.
func (in *InputEnv) CountConnections(n uint64) { in.connections.Add(n) }

// CountKernelDrops adds to [InputStats].KernelDrops.
func (in *InputEnv) CountKernelDrops(n uint64) { in.kernelDrops.Add(n) }

// Stats returns the counts so far.
func (in *InputEnv) Stats() InputStats {
	stats := InputStats{
		Bytes: in.bytes.Load(), Size: in.size.Load(), Units: in.units.Load(),
		SkippedBytes: in.skipped.Load(), Connections: in.connections.Load(),
		Health: in.Health.Get(), KernelDrops: in.kernelDrops.Load(), Faults: map[string]uint64{},
	}
	in.Faults.AddTo(stats.Faults)
	stats.RefusedPeer = in.Faults.Refused()
	return stats
}

// EnterPart names the file of a pattern that is being read. Only the reader calls it.
func (in *InputEnv) EnterPart(path string) { in.part = path }

// Place words an offset in the stream or file that is being read.
func (in *InputEnv) Place(offset int64) string {
	if in.part == "" {
		return fmt.Sprintf("at byte %d", offset)
	}
	return fmt.Sprintf("at byte %d of %s", offset, in.part)
}

// Metered counts what is read from r as the input's bytes.
func (in *InputEnv) Metered(r io.Reader) io.Reader { return meter{r, in} }

// ControlOf returns what the system told of a datagram. It is no method, since
// Unit is public.
func ControlOf(u Unit) []byte { return u.control }

// WithControl returns u with what the system told of it.
func WithControl(u Unit, control []byte) Unit {
	u.control = control
	return u
}

func logger(log *slog.Logger) *slog.Logger { return cmp.Or(log, slog.New(slog.DiscardHandler)) }

// FaultAt counts bad input at a byte of the stream.
func (in *InputEnv) FaultAt(cause fault.Cause, offset int64) {
	in.Faults.Add(cause, func() string { return fmt.Sprintf("at byte %d", offset) })
}

// FaultFrom counts bad input from a peer.
func (in *InputEnv) FaultFrom(cause fault.Cause, peer netip.AddrPort) {
	in.Faults.AddFrom(cause, peer)
}

// InputSettings are transport.InputOptions, field for field.
type InputSettings struct {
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
	// Owner tells this stream from the others of its process, when another program takes that over.
	Owner string
	// Log gets notes on connections and on bad input. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
}

// DamageAt is FaultAt with the place as Place names it.
func (in *InputEnv) DamageAt(cause fault.Cause, offset int64) {
	in.Faults.Add(cause, func() string { return in.Place(offset) })
}

// A meter counts the bytes that an input reads.
type meter struct {
	io.Reader
	in *InputEnv
}

func (m meter) Read(b []byte) (int, error) {
	n, err := m.Reader.Read(b)
	m.in.bytes.Add(uint64(n))
	return n, err
}

// FrameReply returns a unit as the input's line codec sends it back.
func (in *InputEnv) FrameReply(unit []byte) []byte {
	if len(unit) == 0 {
		return unit
	}
	return new(LineEncoder).Encode(in.Address, Burst{Bytes: unit}).Bytes
}

// WithoutPath drops the path from an error, since the address is named anyway.
func WithoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Sleep reports whether ctx has lasted for d.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
