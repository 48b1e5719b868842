package dcp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/engine"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// A SenderConfig sets up a [Sender]. The zero value works.
type SenderConfig struct {
	// Profile refuses addresses that ask for more than it allows.
	Profile profiles.Profile
	// MaxPacket is the size of the largest AF packet, by default 1 MiB.
	MaxPacket int
	// Drop is for a source that cannot wait: an output that falls behind loses
	// its oldest packets, or its TCP client. Otherwise Send waits for it.
	Drop bool
	// Append adds to existing fio_ files rather than replacing them.
	Append bool
	// Log gets notes on connections and on trouble. Nil discards them.
	Log *slog.Logger
}

// Check reports why a Sender with this configuration would refuse an address.
// It opens nothing.
func (c SenderConfig) Check(address transport.Address) error {
	if err := address.CheckOutput(); err != nil {
		return err
	}
	switch config, fragments := address.Fragmenting(); {
	case fragments && !c.Profile.PFT():
		return fmt.Errorf("%w %q: profile %s has no PFT", transport.ErrAddress, address, c.Profile)
	case config.FEC != pft.NoFEC && !c.Profile.FEC():
		return fmt.Errorf("%w %q: profile %s has no FEC", transport.ErrAddress, address, c.Profile)
	default:
		return nil
	}
}

// OutputStats are the counts of one output.
type OutputStats struct {
	transport.OutputStats
	Address string
	// Local is where the output listens, if it does.
	Local netip.AddrPort
}

type output struct {
	*transport.Output
	address transport.Address
	encoder *pft.Encoder // nil for bare AF
	pseq    engine.PseqCounter
	err     error // why it has failed
}

// A Sender writes one stream to its outputs. It is safe for concurrent use.
type Sender struct {
	config  SenderConfig
	outputs []*output

	mu  sync.Mutex
	seq uint16
}

// NewSender opens the outputs.
func NewSender(config SenderConfig, addresses ...string) (*Sender, error) {
	if err := checkMaxPacket(config.MaxPacket); err != nil {
		return nil, err
	}
	config.Log, config.MaxPacket = logger(config.Log), cmp.Or(config.MaxPacket, pft.DefaultMaxPacket)
	parsed, err := parseAll(addresses, config.Check, config.Log)
	if err != nil {
		return nil, err
	}
	s := &Sender{config: config}
	for _, address := range parsed {
		out := &output{address: address}
		if out.Output, err = transport.OpenOutput(address, transport.OutputOptions{Drop: config.Drop, Append: config.Append, Log: config.Log}); err != nil {
			return nil, errors.Join(err, s.Abandon(context.Background()))
		}
		if fragmenting, ok := address.Fragmenting(); ok {
			out.encoder = &pft.Encoder{Config: fragmenting}
		}
		s.outputs = append(s.outputs, out)
	}
	return s, nil
}

// AwaitConnections returns once every TCP output has had its first connection.
// What is sent to an output before that is dropped.
func (s *Sender) AwaitConnections(ctx context.Context) error {
	for _, out := range s.outputs {
		if err := out.AwaitConnection(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Send sends the items as one packet with the next SEQ, and keeps nothing of
// them. It fails if the packet is invalid, if ctx ends, or if every output has
// failed. The failure of only some is logged, and returned by Close.
func (s *Sender) Send(ctx context.Context, items ...tag.Item) error {
	payload, err := tag.Packet{Items: items}.Append(nil)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	packet := af.New(s.seq, payload)
	wire, err := packet.Append(nil)
	if err != nil {
		return err
	}
	return s.write(ctx, packet, wire, time.Now())
}

// Forward is like Send for an encoded AF packet. The packet goes out unchanged,
// SEQ included, unless an output's crc parameter asks otherwise. Recordings get
// the time at, or the present if that is zero.
func (s *Sender) Forward(ctx context.Context, wire []byte, at time.Time) error {
	packet, err := af.Parse(wire)
	if err != nil {
		return err
	}
	if packet.Size() != len(wire) {
		return fmt.Errorf("%d bytes follow the AF packet", len(wire)-packet.Size())
	}
	if at.IsZero() {
		at = time.Now()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.write(ctx, packet, bytes.Clone(wire), at)
}

// write hands wire over to the outputs, which share it.
func (s *Sender) write(ctx context.Context, packet af.Packet, wire []byte, at time.Time) error {
	if len(wire) > s.config.MaxPacket {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", af.ErrTooLarge, len(wire), s.config.MaxPacket)
	}
	s.seq = packet.Seq + 1
	var failures []error
	for _, out := range s.outputs {
		if out.err == nil {
			err := out.write(ctx, packet, wire, at)
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if out.err = err; err != nil && len(s.outputs) > 1 {
				s.config.Log.Error(err.Error())
			}
		}
		if out.err != nil {
			failures = append(failures, out.err)
		}
	}
	if len(failures) < len(s.outputs) {
		return nil
	}
	return errors.Join(failures...)
}

func (out *output) write(ctx context.Context, packet af.Packet, wire []byte, at time.Time) (err error) {
	if crc, given := out.address.CRC(); given && crc != packet.CRC {
		packet.CRC = crc
		if wire, err = packet.Append(nil); err != nil {
			return err
		}
	}
	burst := transport.Burst{Bytes: wire, Time: at, Period: periodOf(wire)}
	if out.encoder != nil {
		var layout pft.Layout
		if burst.Bytes, layout, err = out.encoder.Append(nil, out.pseq.Next(packet.Seq), wire); err != nil {
			return fmt.Errorf("output %s: %w", out.address, err)
		}
		burst.UnitSize = layout.FragmentSize
	}
	return out.Write(ctx, burst)
}

// Stats returns the counts so far, in the order of the addresses.
func (s *Sender) Stats() []OutputStats {
	var stats []OutputStats
	for _, out := range s.outputs {
		stats = append(stats, OutputStats{out.Stats(), out.address.String(), out.LocalAddr()})
	}
	return stats
}

// Close sends what is queued, releases the outputs, and returns the errors of
// those that failed. When ctx ends, it drops what a peer has not taken.
func (s *Sender) Close(ctx context.Context) error { return s.close(ctx, (*transport.Output).Close) }

// Abandon is Close for a job that has failed: files that have had no packet are
// left as they were found.
func (s *Sender) Abandon(ctx context.Context) error { return s.close(ctx, (*transport.Output).Abandon) }

func (s *Sender) close(ctx context.Context, closeOne func(*transport.Output, context.Context) error) error {
	errs := make([]error, len(s.outputs))
	var closing sync.WaitGroup
	for i, out := range s.outputs {
		closing.Go(func() { errs[i] = closeOne(out.Output, ctx) })
	}
	closing.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, out := range s.outputs {
		errs[i] = cmp.Or(out.err, errs[i])
	}
	return errors.Join(errs...)
}
