package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"

	"github.com/dcp/dcp/pkg/pft"
)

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
	// Owner tells this stream from the others of its process, when another program takes that over.
	Owner string
	// Log gets notes on connections and on bad input. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network Network
}

// An Input is an open endpoint that yields units.
type Input struct {
	env    *endpoint.InputEnv
	source endpoint.Source
	can    endpoint.InputAbilities
}

// OpenInput opens a file or binds a socket. A TCP client connects in Run.
func OpenInput(address Address, options InputOptions) (*Input, error) {
	if err := address.CheckInput(); err != nil {
		return nil, err
	}
	in := &Input{env: endpoint.NewInputEnv(*address.parsed(), endpoint.InputSettings{
		MaxPacket: options.MaxPacket, Wait: options.Wait, NoRepair: options.NoRepair, KeepControl: options.KeepControl,
		AwaitDevice: options.AwaitDevice, Log: options.Log, Network: options.Network,
		Owner: options.Owner,
	})}
	var err error
	in.source, err = address.kind().openInput(in.env)
	if err != nil {
		return nil, fmt.Errorf("input %s: %w", in.env.Address.Place(), err)
	}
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

// Live reports whether the input has a pace of its own; see [Address.Live].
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

// Place says where a unit came from, as in "at byte 12" or "from 192.0.2.1:9998",
// or nothing. It may be called only from within Run's yield.
func (in *Input) Place(unit Unit) string {
	place := ""
	if in.can.Place != nil {
		place = in.can.Place(unit)
	}
	if place == "" && unit.Peer.IsValid() {
		return "from " + unit.Peer.String()
	}
	return place
}

// SkipBefore lets a recording pass over what lies before t, by its own clock. It may be
// called only from within Run's yield.
func (in *Input) SkipBefore(t time.Time) {
	if in.can.SkipBefore != nil {
		in.can.SkipBefore(t)
	}
}

// Completed tells the input of a packet that is whole, by whichever input, so
// that it asks for no more of it. wait is how long a gap is now waited for. The
// packet is only on loan. It may be called at any time, also from within Run.
func (in *Input) Completed(p pft.Packet, wait time.Duration) {
	if in.can.Completed != nil {
		in.can.Completed(p.Header.Seq, wait)
	}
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
