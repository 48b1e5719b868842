package dcp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/timer"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/player"
	"github.com/dcp/dcp/internal/receive/replay"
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
	// StopGrace is for how long after [Receiver.Stop] held frames still leave at their time.
	StopGrace = 5 * time.Second
)

// A Receiver merges its inputs into one stream, and delivers every packet that
// can be recovered, once and in order. Streams with different PFT addresses are
// each kept in their own order; see [Packet.Address].
//
// One goroutine at a time may call Receive. The other methods are safe to call
// at any time.
type Receiver struct {
	innerReceiver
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
	player     *player.Player             // nil unless offline
	fileAir    *fileAir                   // nil unless files are timed or filled
	ahead      atomic.Pointer[trustAhead] // nil unless files are checked
	// nextSeq is for Renumber, and fillersInARow have left since the last real packet. Both
	// belong to Receive.
	nextSeq       uint16
	fillersInARow int
	renumbers     atomic.Bool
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
	timer      *timer.Timer
	alarm      time.Time         // what timer is set to, if that is the engine's deadline
	collected  []engine.Delivery // on their way to ready
	ready      reuse.Queue[engine.Delivery]
	readyBytes int
	unread     uint64 // incomplete packets that are no fault; see flush
	closing    bool   // nobody will receive what is still to come
	// draining means that the inputs have ended, and ended that nothing is held any more.
	draining, ended bool
	// flushAt is when held frames stop waiting for their time, once the Receiver is stopped.
	flushAt time.Time
	err     error
	counts  *counts
	// record is nil unless a successor is being prepared. aired and quietUntil are a successor's.
	record     *record
	aired      aired
	quietUntil time.Time
	// adjusted has what an Adjustment may leave out.
	adjusted struct {
		fill    int
		expect  uint32
		standby *Standby
	}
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
	err := cmp.Or(config.checkInputs(addresses), config.checkOrders(config.Orders, len(addresses)))
	if err != nil {
		return nil, err
	}
	r := &Receiver{config: config, wanted: make(chan struct{}), counts: newCounts(config.Log)}
	*inside.Edit(&r.innerReceiver) = hosted{r}
	forerunner := inside.Of(config.innerConfig).recall()
	r.inputs, err = r.openInputs(addresses, needOneLink)
	if err != nil {
		return nil, err
	}
	allFiles := !slices.ContainsFunc(r.inputs, (*input).Live)
	r.offline = allFiles && !config.Switch
	if allFiles && config.Switch {
		r.config.Speed = cmp.Or(config.Speed, 1) // silence takes time
	}
	if err := cmp.Or(config.Replay.check(!r.offline, inside.Of(config.innerConfig).Names), config.checkStandby(!allFiles)); err != nil {
		return nil, errors.Join(err, closeInputs(r.inputs))
	}
	if r.offline {
		r.player = player.New(config.playerConfig())
		r.fileAir = newFileAir(config)
	}
	now := time.Now()
	r.engine = engine.New(r.engineConfig(), forerunner.epoch(now))
	for _, in := range r.inputs {
		r.addToEngine(in)
	}

	r.adjusted.fill, r.adjusted.expect, r.adjusted.standby = config.Fill, config.Expect, config.Standby
	r.renumbers.Store(config.Renumber)
	r.ahead.Store(r.newTrustAhead(config.Trust))
	r.changed.L = &r.mu
	r.noteWanted = sync.OnceFunc(func() { close(r.wanted) })
	r.closeOnce = sync.OnceValue(r.close)
	succeeds := forerunner != nil && !r.offline
	if succeeds {
		r.succeed(forerunner, now)
	}
	onLink := slices.ContainsFunc(r.inputs, func(in *input) bool { return address.Of(in.address).IsLink() })
	r.timer = timer.New(!onLink || config.Network != nil, r.tick)
	ctx, stop := context.WithCancel(context.Background())
	r.stop, r.stopped = stop, ctx.Done()
	context.AfterFunc(ctx, r.noteStop)
	if config.Orders.Forced != nil || config.Orders.Disabled != nil {
		_ = r.Obey(config.Orders) // they have been checked
	}
	r.startFeeding(ctx)
	if config.Standby != nil && !r.offline || succeeds {
		r.timer.Reset(0)
	}
	return r, nil
}

func (r *Receiver) wake() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed.Broadcast()
}

func (r *Receiver) noteStop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flushAt = time.Now().Add(StopGrace)
	r.timer.Reset(0)
	r.changed.Broadcast()
}

func isDone(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (r *Receiver) isStopped() bool { return isDone(r.stopped) }

// Receive waits for the next packet. After the last one it returns io.EOF, or
// the errors of the inputs that failed. If ctx ends first, no packet is lost.
func (r *Receiver) Receive(ctx context.Context) (Packet, error) {
	r.noteWanted()
	next := r.nextInOrder
	if r.fileAir != nil {
		next = r.nextOnAir
	}
	d, err := next(ctx)
	if err != nil {
		return Packet{}, err
	}
	p := Packet{
		Packet: af.Packet{Header: d.Header, Payload: payloadOf(d.Bytes)},
		Bytes:  d.Bytes, Time: d.Time, Address: d.Address, LostBefore: d.LostBefore,
		Filler: d.Filler, Standby: d.Standby, NewRun: d.NewRun, Early: d.Early,
	}
	if !d.Due.IsZero() {
		// The time of day may have been stepped or slewed since the engine's epoch.
		now := time.Now()
		p.Due = now.Add(d.Due.Sub(now))
	}
	if r.renumbers.Load() && !r.config.Grid {
		p.renumber(r.nextSeq + uint16(max(d.LostBefore-r.fillersInARow, 0)))
	}
	r.nextSeq = p.Seq + 1
	r.fillersInARow++
	if !d.Filler {
		r.fillersInARow = 0
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fileAir == nil {
		r.popReady()
	}
	p.DroppedBefore = d.DroppedBefore
	if !d.Standby {
		p.Input = r.inputName(d.Input)
	}
	r.counts.delivered(&d, p.Input)
	return p, nil
}

// nextInOrder waits for a packet and, from a file, for its turn. It stays in ready.
func (r *Receiver) nextInOrder(ctx context.Context) (engine.Delivery, error) {
	d, err := r.peek(ctx)
	if err == nil && r.offline {
		d.Time, err = r.player.Pace(ctx, r.stopped, af.Packet{Header: d.Header, Payload: payloadOf(d.Bytes)}, d)
	}
	return d, err
}

func (r *Receiver) popReady() {
	r.readyBytes -= len(r.ready.Pop().Bytes) + packetCost
	// A file reads on in long runs rather than for every packet.
	if !r.offline || r.readyBytes <= maxReadyOffline/2 {
		r.changed.Broadcast()
	}
}

func (p *Packet) renumber(seq uint16) {
	p.Seq = seq
	replay.Seal(p.Bytes, p.Header)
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
// brought, without waiting for gaps, and then io.EOF. Held frames leave at their time for
// [StopGrace]. The rest then come at once, marked [Packet.Early].
func (r *Receiver) Stop() { r.stop() }

// Close stops the inputs and releases them. It first reads on for up to Wait,
// and 2 s at most, if that is needed to tell which packets were repaired.
func (r *Receiver) Close() error { return r.closeOnce() }

func (r *Receiver) close() error {
	linger := time.AfterFunc(maxLinger, r.stop)
	defer linger.Stop()
	r.mu.Lock()
	r.closing = true
	r.stopWatching()
	r.changed.Broadcast()
	r.timer.Reset(0)
	for !r.ended {
		if r.counts.settle() {
			r.stop()
		}
		r.changed.Wait()
	}
	r.counts.events.close()
	r.mu.Unlock()
	r.timer.Close()
	r.stop()
	r.counts.close()
	r.changing.Lock()
	defer r.changing.Unlock()
	return closeInputs(r.inputs)
}
