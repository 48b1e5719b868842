package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"
)

// InputOptions are the settings of an [Input] that are not in its address.
type InputOptions struct {
	// MaxPacket is the size of the largest AF packet, by default 1 MiB.
	MaxPacket int
	// Wait is how long the receiver at first waits for a gap, by default 250 ms,
	// and NoRepair says that it uses no FEC. An input with resend=1 goes by both.
	Wait     time.Duration
	NoRepair bool
	// AwaitDevice opens the input even though its serial port or its interface is
	// not there yet, and keeps looking. A TCP server cannot do that.
	AwaitDevice bool
	// Log gets notes on connections and on bad input. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
	innerOptions
}

// An Input is an open endpoint that yields units.
type Input struct {
	env    *endpoint.InputEnv
	source endpoint.Source
	can    endpoint.InputAbilities
	innerInput
}

// OpenInput opens a file or binds a socket. A TCP client connects in Run.
func OpenInput(address Address, options InputOptions) (*Input, error) {
	if err := address.CheckInput(); err != nil {
		return nil, err
	}
	in := &Input{env: endpoint.NewInputEnv(*address.parsed(), endpoint.InputSettings{
		MaxPacket: options.MaxPacket, Wait: options.Wait, NoRepair: options.NoRepair,
		AwaitDevice: options.AwaitDevice, Log: options.Log, Network: options.Network,
		Owner: inside.Of(options.innerOptions).Owner, KeepControl: inside.Of(options.innerOptions).KeepControl,
	})}
	var err error
	in.source, err = address.kind().openInput(in.env)
	if err != nil {
		return nil, fmt.Errorf("input %s: %w", in.env.Address.Place(), err)
	}
	*inside.Edit(&in.innerInput) = steeredInput{in}
	in.can = in.source.Abilities()
	in.env.Health.Opened()
	return in, nil
}

func (in *Input) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("input %s: %w", in.env.Address, err)
}

// Run calls yield with the units that are at hand, again and again, until the
// input ends, ctx ends, or yield returns false; none of those is an error. After
// ctx has ended it still yields what has already arrived. The units are valid
// only during the call, and calls never overlap. Run may be called once, or
// again on a regular file, which it then reads from the start.
func (in *Input) Run(ctx context.Context, yield func([]Unit) bool) error {
	in.env.Health.Resume()
	err := in.source.Run(ctx, unwrap.Batches(in.env, func(units []endpoint.Unit) bool {
		in.env.Health.Moved()
		defer in.env.CountUnits(uint64(len(units)))
		return yield(units)
	}))
	in.env.Health.End(err)
	return in.wrap(err)
}

// Live reports whether the input has a pace of its own: a network, a serial port, a pipe
// or a device, but not a regular file or a generator.
func (in *Input) Live() bool { return in.env.Live }

// LocalAddr returns the address that the input listens on, if it does.
func (in *Input) LocalAddr() netip.AddrPort {
	if in.can.LocalAddr == nil {
		return netip.AddrPort{}
	}
	return in.can.LocalAddr()
}

// Reply sends bytes to the peer of a unit, over the socket that it came by.
func (in *Input) Reply(peer netip.AddrPort, b []byte) error {
	if in.can.Reply == nil {
		return in.wrap(errors.New("there is no peer to reply to"))
	}
	return in.wrap(in.can.Reply(peer, in.env.FrameReply(b)))
}

// RenewCredentials reads the certificates or the passphrase file again, and ends the
// connections that they no longer admit. It may be called at any time.
func (in *Input) RenewCredentials() {
	if in.can.Renew != nil {
		in.can.Renew()
	}
}

// Stats returns the counts so far. It may be called at any time.
func (in *Input) Stats() InputStats {
	if in.can.Refresh != nil {
		in.can.Refresh()
	}
	stats := in.env.Stats()
	if in.can.TwoWay != nil {
		stats.TwoWay = in.can.TwoWay()
	}
	return stats
}

// Close releases the endpoint. Call it after Run has returned.
func (in *Input) Close() error {
	in.env.Faults.Close()
	in.env.Health.End(nil)
	return in.wrap(in.source.Close())
}
