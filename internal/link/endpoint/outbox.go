package endpoint

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// LiveQueue is how many bytes an endpoint may fall behind before it loses
	// packets.
	LiveQueue = 16 << 20
	// WaitingQueue is the limit when the writer waits instead.
	WaitingQueue = 1 << 20
	// BurstCost is the memory that a burst takes besides its bytes.
	BurstCost = 128
)

var (
	// ErrClosed is for a write that comes too late.
	ErrClosed = errors.New("the output is closed")
	// ErrNotSent is how a sink says that it lost one burst and can go on.
	ErrNotSent = errors.New("not sent")
)

// A Sink is the end of an outbox. One goroutine calls its methods.
type Sink interface {
	Write(Burst) error
	// Flush is called whenever nothing more is queued.
	Flush() error
	Close() error
}

// An Outbox is a bounded queue in front of a sink, so that a slow sink holds up
// no other.
type Outbox struct {
	mu      sync.Mutex
	changed sync.Cond
	queue   reuse.Queue[Burst]
	bytes   int
	closing bool
	err     error // why it takes no more
	watcher atomic.Pointer[func()]
}

// NewOutbox returns an empty Outbox.
func NewOutbox() *Outbox {
	o := &Outbox{}
	o.changed.L = &o.mu
	return o
}

func (o *Outbox) full(limit int, b Burst) bool {
	return o.queue.Len() > 0 && o.bytes+len(b.Bytes) > limit
}

func (o *Outbox) push(b Burst) error {
	if o.err != nil {
		return o.err
	}
	o.queue.Push(b)
	o.bytes += len(b.Bytes) + BurstCost
	o.changed.Broadcast()
	return nil
}

// unlockAndTell ends a change that the watcher has to know of.
func (o *Outbox) unlockAndTell() {
	o.mu.Unlock()
	if watcher := o.watcher.Load(); watcher != nil {
		(*watcher)()
	}
}

func (o *Outbox) pop() Burst {
	b := o.queue.Pop()
	// A writer that waits goes on in long runs rather than for every packet.
	o.bytes -= len(b.Bytes) + BurstCost
	if o.bytes <= WaitingQueue/2 {
		o.changed.Broadcast()
	}
	return b
}

// PutWaiting waits for room.
func (o *Outbox) PutWaiting(ctx context.Context, b Burst) error {
	o.mu.Lock()
	defer o.unlockAndTell()
	if o.full(WaitingQueue, b) {
		stop := context.AfterFunc(ctx, func() {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.changed.Broadcast()
		})
		defer stop()
	}
	for o.full(WaitingQueue, b) && o.err == nil {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		o.changed.Wait()
	}
	return o.push(b)
}

// Backlog returns how many bytes wait.
func (o *Outbox) Backlog() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes
}

// Len returns how many bursts wait.
func (o *Outbox) Len() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queue.Len()
}

// Offer drops nothing: a full queue fails with ErrOverrun, and takes no more.
func (o *Outbox) Offer(b Burst) error {
	o.mu.Lock()
	defer o.unlockAndTell()
	if o.err == nil && o.full(LiveQueue, b) {
		o.err = ErrOverrun
	}
	return o.push(b)
}

// putDropping makes room by dropping the oldest bursts, and counts them.
func (o *Outbox) putDropping(b Burst) (dropped int, err error) {
	o.mu.Lock()
	defer o.unlockAndTell()
	for ; o.full(LiveQueue, b); dropped++ {
		o.pop()
	}
	return dropped, o.push(b)
}

// Finish lets drain return once the queue is empty.
func (o *Outbox) Finish() {
	o.mu.Lock()
	defer o.unlockAndTell()
	o.closing = true
	if o.err == nil {
		o.err = ErrClosed
	}
	o.changed.Broadcast()
}

// Abort empties the queue for good, and returns how many bursts were in it.
func (o *Outbox) Abort(reason error) int {
	o.mu.Lock()
	defer o.unlockAndTell()
	dropped := o.queue.Len()
	o.queue, o.bytes, o.closing, o.err = reuse.Queue[Burst]{}, 0, true, reason
	o.changed.Broadcast()
	return dropped
}

// take waits for the next burst, and reports whether more are queued behind it.
func (o *Outbox) take() (b Burst, ok, more bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.queue.Len() == 0 {
		if o.closing {
			return Burst{}, false, false
		}
		o.changed.Wait()
	}
	b = o.pop()
	return b, true, o.queue.Len() > 0
}

// Watch has the writer call f whenever there is reason to poll again. f must not wait.
func (o *Outbox) Watch(f func()) { o.watcher.Store(&f) }

// Poll is take without the wait. finished says that no burst will ever come.
func (o *Outbox) Poll() (b Burst, ok, finished bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.queue.Len() == 0 {
		return Burst{}, false, o.closing
	}
	return o.pop(), true, false
}

// Drain passes the queue to write until it is finished or write fails. more
// says that another burst is at hand.
func (o *Outbox) Drain(write func(b Burst, more bool) error) error {
	for {
		b, ok, more := o.take()
		if !ok {
			return nil
		}
		if err := write(b, more); err != nil {
			return err
		}
	}
}

var (
	// ErrOverrun says why a client is dropped.
	ErrOverrun = errors.New("it does not keep up, and its queue is full")
	// ErrStalled is the other reason.
	ErrStalled = errors.New("it has stopped reading")
)
