package dcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/receive/replay"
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
	// Append is for a live source. It is Keep, but adds to existing fio_ files.
	Append bool
	// Keep, like Drop, replaces no file, and begins a numbered one beside it. Without
	// any of the three, a file is replaced if dcp could have written it.
	Keep bool
	// Log gets notes on connections and on trouble. Nil discards them.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network transport.Network
	// Strict refuses an address with a parameter that is idle there, such as ttl= on
	// a file. Otherwise that is a warning in Log, or without one in slog's default.
	Strict bool
	// Signer, unless nil, signs every packet. MaxPacket limits the size before that.
	Signer *Signer
	innerConfig
}

// Check reports why a Sender with this configuration would refuse an address.
// It opens nothing.
func (c SenderConfig) Check(address transport.Address) error {
	if err := address.CheckOutput(); err != nil {
		return err
	}
	if c.Strict && len(address.Warnings()) > 0 {
		return ignoredParameters(address)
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

// A Sender writes one stream to its outputs. It is safe for concurrent use.
type Sender struct {
	config SenderConfig
	// outputs is replaced whole, so that neither Stats nor ChangeOutputs waits for a
	// Send that a slow output holds up.
	outputs atomic.Pointer[[]*output]

	changing sync.Mutex
	closed   bool

	// turn holds a token during a Send. Unlike a mutex, it lets a waiting Send give up.
	turn    chan struct{}
	seq     uint16
	scratch scratch
}

// NewSender opens the outputs. Without any, it discards what it is given until
// [Sender.ChangeOutputs] names some. With Drop, as long as one network or serial
// output opens, others may still lack their interface or device. A file may lack its disk
// as long as any other output opens.
func NewSender(config SenderConfig, addresses ...string) (*Sender, error) {
	parsed, err := parseAll(addresses)
	if err != nil {
		return nil, err
	}
	return OpenSender(config, parsed...)
}

// OpenSender is [NewSender] for addresses that are already parsed.
func OpenSender(config SenderConfig, addresses ...transport.Address) (*Sender, error) {
	if err := checkMaxPacket(config.MaxPacket); err != nil {
		return nil, err
	}
	config.Log, config.MaxPacket = logger(config.Log), cmp.Or(config.MaxPacket, pft.DefaultMaxPacket)
	s := &Sender{turn: make(chan struct{}, 1), config: config}
	s.outputs.Store(new([]*output))
	if err := s.ChangeOutputs(context.Background(), addresses...); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Sender) current() []*output { return *s.outputs.Load() }

// AwaitConnections returns once every TCP, TLS or SRT output has had its first connection,
// and every UDP server its first subscriber. What is sent to an output before
// that is dropped.
func (s *Sender) AwaitConnections(ctx context.Context) error {
	for awaited := (*[]*output)(nil); awaited != s.outputs.Load(); {
		awaited = s.outputs.Load()
		for _, out := range *awaited {
			if err := out.await(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// Send sends the items as one packet with the next SEQ, and keeps nothing of
// them. It fails if the packet is invalid, if ctx ends, or if every output has
// failed. The failure of only some is logged, and returned by Close.
//
// If ctx has ended already, no output gets the packet. If it ends while Send waits
// for a full output, every output that has room still does.
func (s *Sender) Send(ctx context.Context, items ...tag.Item) error {
	if err := s.takeTurn(ctx); err != nil {
		return err
	}
	defer s.endTurn()
	payload, err := tag.Packet{Items: items}.Append(s.scratch.payload[:0])
	if err != nil {
		return err
	}
	packet := af.New(s.seq, payload)
	wire, err := packet.Append(s.scratch.packet[:0])
	if err != nil {
		return err
	}
	if len(wire) <= s.config.MaxPacket {
		s.scratch.payload, s.scratch.packet = payload, wire
	}
	return s.write(ctx, Packet{Packet: packet, Bytes: wire, Time: time.Now()})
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
	return s.Relay(ctx, Packet{Packet: packet, Bytes: wire, Time: at})
}

// Relay is Forward for a packet from a [Receiver], which it does not check again.
func (s *Sender) Relay(ctx context.Context, p Packet) error {
	if p.Size() != len(p.Bytes) {
		return errors.New("the packet's Bytes do not match its payload")
	}
	if p.Time.IsZero() {
		p.Time = time.Now()
	}
	if err := s.takeTurn(ctx); err != nil {
		return err
	}
	defer s.endTurn()
	return s.write(ctx, p)
}

func (s *Sender) takeTurn(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case s.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Sender) endTurn() { <-s.turn }

// write gives a packet to the outputs, each of which copies what it needs.
func (s *Sender) write(ctx context.Context, p Packet) (err error) {
	if len(p.Bytes) > s.config.MaxPacket {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", af.ErrTooLarge, len(p.Bytes), s.config.MaxPacket)
	}
	if s.config.Signer != nil {
		p, err = s.config.Signer.Sign(p)
		if err != nil {
			return err
		}
	}
	s.seq = p.Seq + 1
	outputs, working, missed := s.current(), false, false
	burst := transport.Burst{Bytes: p.Bytes, Time: p.Time}
	for _, out := range outputs {
		if out.failure() != nil {
			continue
		}
		if p.Early && address.Of(out.address).Live(false) {
			working = true
			continue
		}
		if burst.Period == 0 && address.Of(out.address).IsLink() { // no file has a use for it
			burst.Period = replay.Period(p.Bytes)
		}
		err := out.write(ctx, &s.scratch, p.Packet, burst)
		switch {
		case err != nil && errors.Is(err, ctx.Err()):
			missed = true
		case err == nil || out.listed.Err() != nil:
			working = true
		default:
			out.fail(err)
			if len(outputs) > 1 {
				s.config.Log.Error(err.Error())
			}
		}
	}
	if missed {
		return ctx.Err()
	}
	if working {
		return nil
	}
	var failures error
	for _, out := range outputs {
		failures = errors.Join(failures, out.failure())
	}
	return failures
}

// Close sends what is queued, releases the outputs, and returns the errors of
// those that failed. When ctx ends, it drops what a peer has not taken.
func (s *Sender) Close(ctx context.Context) error { return s.close(ctx, (*transport.Output).Close) }

// Abandon is Close for a job that has failed: files that have had no packet are
// left as they were found.
func (s *Sender) Abandon(ctx context.Context) error { return s.close(ctx, (*transport.Output).Abandon) }

func (s *Sender) close(ctx context.Context, closeOne func(*transport.Output, context.Context) error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.closed = true
	if handover.Leaving() {
		for _, out := range s.current() {
			handover.Note(s.pseqKey(out), out.pseq.Place())
		}
	}
	return closeOutputs(ctx, s.current(), closeOne)
}
