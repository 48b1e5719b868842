package dcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/engine"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

const (
	// maxReady is how many bytes may wait for Receive before the inputs wait.
	maxReady = 4 << 20
	// packetCost is the memory that a waiting packet takes besides its bytes.
	packetCost = 128
	// maxLinger bounds how long Close reads on to learn what was repaired.
	maxLinger = 2 * time.Second
)

// A ReceiverConfig sets up a [Receiver]. The zero value works.
type ReceiverConfig struct {
	// Wait is how long a live gap is waited for, by default 250 ms.
	Wait time.Duration
	// MaxPacket is the size of the largest AF packet, by default 1 MiB.
	MaxPacket int
	// Profile B repairs nothing, and C reads no PFT.
	Profile profiles.Profile
	Replay
	// Tap, unless nil, sees the units of each input as they came, before any check.
	// It must not block or call the Receiver. Calls never overlap, and the units are
	// only on loan.
	Tap func(input int, units []transport.Unit)
	// Log gets notes on connections, loss and bad input. Nil discards them.
	Log *slog.Logger
}

// A Receiver merges its inputs into one stream, and delivers every packet that
// can be recovered, once and in order. Streams with different PFT addresses are
// each kept in their own order; see [Packet.Address].
//
// One goroutine at a time may call Receive. The other methods are safe to call
// at any time.
type Receiver struct {
	config ReceiverConfig
	inputs []*input
	// offline means that every input is a file or a generator. No clock then
	// takes part in ordering, and packets are paced as they are received.
	offline bool

	stop    context.CancelFunc
	stopped <-chan struct{}
	// wanted is closed by the first Receive, which starts files and generators.
	wanted     chan struct{}
	noteWanted func()
	closeOnce  func() error
	player     player

	mu         sync.Mutex
	changed    sync.Cond
	engine     *engine.Engine
	timer      *time.Timer
	ready      []engine.Delivery
	readyBytes int
	period     time.Duration // of the last packet, for pacing live
	closing    bool          // nobody will receive what is still to come
	ended      bool
	err        error
	counts     counts
}

type input struct {
	*transport.Input
	number  int
	address transport.Address
	faults  *fault.Log
}

// NewReceiver opens the inputs. Live ones are read from now on, and files and
// generators from the first Receive.
func NewReceiver(config ReceiverConfig, addresses ...string) (*Receiver, error) {
	if err := checkMaxPacket(config.MaxPacket); err != nil {
		return nil, err
	}
	if config.Wait < 0 || config.Speed < 0 || math.IsNaN(config.Speed) {
		return nil, fmt.Errorf("%w: Wait and Speed cannot be negative", ErrConfig)
	}
	config.Log, config.Wait = logger(config.Log), cmp.Or(config.Wait, pft.DefaultWait)
	parsed, err := parseAll(addresses, transport.Address.CheckInput, config.Log)
	if err != nil {
		return nil, err
	}

	r := &Receiver{config: config, offline: true, wanted: make(chan struct{})}
	var filters []pft.Filter
	for number, address := range parsed {
		in, err := transport.OpenInput(address, transport.InputOptions{MaxPacket: config.MaxPacket, Log: config.Log})
		if err != nil {
			return nil, errors.Join(err, r.closeInputs())
		}
		r.inputs = append(r.inputs, &input{in, number, address, fault.NewLog(config.Log.With("input", address.String()))})
		r.offline = r.offline && !in.Live()
		filters = append(filters, address.Filter())
	}
	if err := r.preparePlayer(); err != nil {
		return nil, errors.Join(err, r.closeInputs())
	}
	r.engine = engine.New(engine.Config{
		ReassemblerConfig: pft.ReassemblerConfig{
			MaxPacket: config.MaxPacket, Wait: config.Wait, Offline: r.offline, NoRepair: !config.Profile.FEC(),
		},
		NoPFT: !config.Profile.PFT(), Filters: filters,
	}, time.Now())

	r.changed.L = &r.mu
	r.noteWanted = sync.OnceFunc(func() { close(r.wanted) })
	r.closeOnce = sync.OnceValue(r.close)
	r.timer = time.AfterFunc(math.MaxInt64, r.tick)
	ctx, stop := context.WithCancel(context.Background())
	r.stop, r.stopped = stop, ctx.Done()
	context.AfterFunc(ctx, r.wake)
	go r.feed(ctx)
	return r, nil
}

func (r *Receiver) wake() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed.Broadcast()
}

func (r *Receiver) isStopped() bool {
	select {
	case <-r.stopped:
		return true
	default:
		return false
	}
}

// Receive waits for the next packet. After the last one it returns io.EOF, or
// the errors of the inputs that failed. If ctx ends first, no packet is lost.
func (r *Receiver) Receive(ctx context.Context) (Packet, error) {
	r.noteWanted()
	d, err := r.peek(ctx)
	if err != nil {
		return Packet{}, err
	}
	p := Packet{
		Packet: af.Packet{Header: d.Header, Payload: payloadOf(d.Bytes)},
		Bytes:  d.Bytes, Time: d.Time, Address: d.Address,
	}
	if r.offline {
		if p, err = r.play(ctx, p, d.LostBefore); err != nil {
			return Packet{}, err
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ready[0], r.ready = engine.Delivery{}, r.ready[1:]
	r.readyBytes -= len(d.Bytes) + packetCost
	r.counts.delivered(d, r.config.Log)
	r.changed.Broadcast()
	return p, nil
}

func payloadOf(packet []byte) []byte {
	end := len(packet) - (af.Overhead - af.HeaderSize)
	return packet[af.HeaderSize:end:end]
}

func (r *Receiver) peek(ctx context.Context) (engine.Delivery, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.ready) == 0 {
		defer context.AfterFunc(ctx, r.wake)()
	}
	for {
		switch {
		case ctx.Err() != nil:
			return engine.Delivery{}, ctx.Err()
		case r.closing || r.offline && r.isStopped():
			return engine.Delivery{}, io.EOF
		case len(r.ready) > 0:
			return r.ready[0], nil
		case r.ended:
			return engine.Delivery{}, cmp.Or(r.err, io.EOF)
		}
		r.changed.Wait()
	}
}

// Stop ends the inputs early. Receive still returns all that live inputs have
// brought, without waiting for gaps, and then io.EOF.
func (r *Receiver) Stop() { r.stop() }

// Close stops the inputs and releases them. It first reads on for up to Wait,
// and 2 s at most, if that is needed to tell which packets were repaired.
func (r *Receiver) Close() error { return r.closeOnce() }

func (r *Receiver) close() error {
	linger := time.AfterFunc(maxLinger, r.stop)
	defer linger.Stop()
	r.mu.Lock()
	r.closing = true
	r.changed.Broadcast()
	r.timer.Reset(0)
	for !r.ended {
		if r.counts.settle() {
			r.stop()
		}
		r.changed.Wait()
	}
	r.mu.Unlock()
	r.stop()
	return r.closeInputs()
}

func (r *Receiver) closeInputs() error {
	var errs []error
	for _, in := range r.inputs {
		errs = append(errs, in.Close())
	}
	return errors.Join(errs...)
}
