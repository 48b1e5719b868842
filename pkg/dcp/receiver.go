package dcp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/fill"
	"github.com/dcp/dcp/internal/receive/player"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	// maxReady is how many bytes may wait for Receive before the inputs wait.
	// Files can wait at no cost, so they get an amount that stays in the cache.
	maxReady        = 4 << 20
	maxReadyOffline = 256 << 10
	// packetCost is the memory that a waiting packet takes besides its bytes.
	packetCost = 128
	// maxLinger bounds how long Close reads on to learn what was repaired.
	maxLinger = 2 * time.Second
)

// A Receiver merges its inputs into one stream, and delivers every packet that
// can be recovered, once and in order. Streams with different PFT addresses are
// each kept in their own order; see [Packet.Address].
//
// One goroutine at a time may call Receive. The other methods are safe to call
// at any time.
type Receiver struct {
	config ReceiverConfig
	// offline means that every input is a file or a generator. No clock then
	// takes part in ordering, and packets are paced as they are received.
	offline bool

	stop    context.CancelFunc
	stopped <-chan struct{}
	// wanted is closed by the first Receive, which starts files and generators.
	wanted     chan struct{}
	noteWanted func()
	closeOnce  func() error
	player     *player.Player // nil unless offline
	releaser   *releaser      // nil if packets leave at once
	nextSeq    uint16         // for Renumber; used only by next
	// gaps is nil without Fill. It belongs to Receive, as does behindGap, the packet that
	// waits for its fillers to leave.
	gaps      *fill.Stream
	behindGap Packet
	fillers   atomic.Uint64
	// start runs an input of a live Receiver. mu must be held.
	start func(*input)
	// changing is held while the set of inputs changes.
	changing sync.Mutex
	// tapTurn is held during a call of Tap. It is taken before mu.
	tapTurn sync.Mutex

	mu         sync.Mutex
	changed    sync.Cond
	inputs     []*input
	running    int // live inputs that have not ended
	tapping    int // inputs that are in Tap, or wait for it
	engine     *engine.Engine
	checker    *trust.Checker // nil without Trust
	timer      *time.Timer
	collected  []engine.Delivery // on their way to ready
	ready      reuse.Queue[engine.Delivery]
	readyBytes int
	taken      uint64 // from ready
	unread     uint64 // incomplete packets that are no fault; see flush
	closing    bool   // nobody will receive what is still to come
	ended      bool
	err        error
	counts     *counts
	// watched is the Done of the context that wakes Receive, until unwatch.
	watched <-chan struct{}
	unwatch func() bool
}

// NewReceiver opens the inputs. Live ones are read from now on, and files and
// generators from the first Receive. As long as one network or serial input opens,
// others may still lack their interface or device.
func NewReceiver(config ReceiverConfig, addresses ...string) (*Receiver, error) {
	parsed, err := parseAll(addresses)
	if err != nil {
		return nil, err
	}
	return OpenReceiver(config, parsed...)
}

// OpenReceiver is [NewReceiver] for addresses that are already parsed.
func OpenReceiver(config ReceiverConfig, addresses ...transport.Address) (*Receiver, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	config.Log = logger(config.Log)
	err := config.checkInputs(addresses)
	if err != nil {
		return nil, err
	}
	r := &Receiver{config: config, wanted: make(chan struct{}), counts: newCounts(config.Log)}
	r.inputs, err = r.openInputs(addresses, needOneLink)
	if err != nil {
		return nil, err
	}
	allFiles := !slices.ContainsFunc(r.inputs, (*input).Live)
	r.offline = allFiles && !config.Switch
	if allFiles && config.Switch {
		r.config.Speed = cmp.Or(config.Speed, 1) // silence takes time
	}
	if err := config.Replay.check(!r.offline, config.SettingNames); err != nil {
		return nil, errors.Join(err, closeInputs(r.inputs))
	}
	if r.offline {
		r.player = player.New(config.playerConfig())
	}
	r.engine = engine.New(r.engineConfig(), time.Now())
	for _, in := range r.inputs {
		r.addToEngine(in)
	}

	r.changed.L = &r.mu
	r.noteWanted = sync.OnceFunc(func() { close(r.wanted) })
	r.closeOnce = sync.OnceValue(r.close)
	r.timer = time.AfterFunc(math.MaxInt64, r.tick)
	ctx, stop := context.WithCancel(context.Background())
	r.stop, r.stopped = stop, ctx.Done()
	context.AfterFunc(ctx, r.wake)
	if config.Fill > 0 {
		r.gaps = fill.New(config.Fill)
	}
	r.startReleaser()
	r.startFeeding(ctx)
	return r, nil
}

func (r *Receiver) wake() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed.Broadcast()
}

func (r *Receiver) isStopped() bool { return isDone(r.stopped) }

// Receive waits for the next packet. After the last one it returns io.EOF, or
// the errors of the inputs that failed. If ctx ends first, no packet is lost.
func (r *Receiver) Receive(ctx context.Context) (Packet, error) {
	r.noteWanted()
	if r.releaser != nil {
		return r.receiveTimed(ctx)
	}
	if r.gaps != nil {
		return r.receiveFilled(ctx)
	}
	p, _, err := r.next(ctx)
	return p, err
}

// next takes a packet that is in order and, from a file, paced.
func (r *Receiver) next(ctx context.Context) (Packet, engine.Delivery, error) {
	d, err := r.peek(ctx)
	if err != nil {
		return Packet{}, d, err
	}
	p := Packet{
		Packet: af.Packet{Header: d.Header, Payload: payloadOf(d.Bytes)},
		Bytes:  d.Bytes, Time: d.Time, Address: d.Address, LostBefore: d.LostBefore,
	}
	if r.offline {
		p.Time, err = r.player.Pace(ctx, r.stopped, p.Packet, d)
		if err != nil {
			return Packet{}, d, err
		}
	}
	if r.config.Renumber {
		p.renumber(r.nextSeq + uint16(d.LostBefore))
		r.nextSeq = p.Seq + 1
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ready.Pop()
	r.taken++
	r.readyBytes -= len(d.Bytes) + packetCost
	r.counts.lostBefore(d)
	if r.releaser == nil {
		r.counts.delivered(d.Repair())
	}
	// A file reads on in long runs rather than for every packet.
	if !r.offline || r.readyBytes <= maxReadyOffline/2 {
		r.changed.Broadcast()
	}
	return p, d, nil
}

func (p *Packet) renumber(seq uint16) {
	p.Seq = seq
	p.Bytes, _ = p.Append(make([]byte, 0, len(p.Bytes))) // it was valid as it came
	p.Payload = payloadOf(p.Bytes)
}

func payloadOf(packet []byte) []byte {
	end := len(packet) - (af.Overhead - af.HeaderSize)
	return packet[af.HeaderSize:end:end]
}

func (r *Receiver) peek(ctx context.Context) (engine.Delivery, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ready.Len() == 0 {
		r.watch(ctx)
	}
	for {
		switch err := r.refusal(ctx); {
		case err != nil:
			return engine.Delivery{}, err
		case r.ready.Len() > 0:
			return r.ready.Items()[0], nil
		case r.ended:
			return engine.Delivery{}, cmp.Or(r.err, io.EOF)
		}
		r.changed.Wait()
	}
}

// watch has the end of ctx wake those who wait. Callers mostly bring the same
// context for every packet, so the arrangement stays until another comes.
func (r *Receiver) watch(ctx context.Context) {
	if done := ctx.Done(); done != nil && done != r.watched && !r.closing {
		r.stopWatching()
		r.watched, r.unwatch = done, context.AfterFunc(ctx, r.wake)
	}
}

func (r *Receiver) stopWatching() {
	if r.unwatch != nil {
		r.unwatch()
	}
}

// Recycle gives back the memory of a packet from Receive, so that a later packet
// needs none. It is optional. Nothing may use the packet's Bytes or Payload
// afterwards, and no packet may be given back twice.
func (r *Receiver) Recycle(p Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.engine.Recycle(p.Bytes)
}

// refusal returns why no packet is to be returned, even if there is one.
func (r *Receiver) refusal(ctx context.Context) error {
	if ctx.Err() == nil && (r.closing || r.offline && r.isStopped()) {
		return io.EOF
	}
	return ctx.Err()
}

// Stop ends the inputs early. Receive still returns all that live inputs have
// brought, without waiting for gaps or release times, and then io.EOF.
func (r *Receiver) Stop() { r.stop() }

// Close stops the inputs and releases them. It first reads on for up to Wait,
// and 2 s at most, if that is needed to tell which packets were repaired.
func (r *Receiver) Close() error { return r.closeOnce() }

func (r *Receiver) close() error {
	linger := time.AfterFunc(maxLinger, r.stop)
	defer linger.Stop()
	r.mu.Lock()
	r.closing = true
	r.releaser.close()
	r.stopWatching()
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
	r.releaser.wait()
	r.counts.close()
	r.changing.Lock()
	defer r.changing.Unlock()
	return closeInputs(r.inputs)
}
