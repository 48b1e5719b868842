package transport

import (
	"context"
	"errors"
	"sync"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// liveQueue is how many bytes an endpoint may fall behind before it loses
	// packets. waitingQueue is for when the writer waits instead.
	liveQueue    = 16 << 20
	waitingQueue = 1 << 20
	// burstCost is the memory that a burst takes besides its bytes.
	burstCost = 128
)

var (
	errClosed = errors.New("the output is closed")
	// errNotSent is how a sink says that it lost one burst and can go on.
	errNotSent = errors.New("not sent")
)

// A sink is the end of an outbox. One goroutine calls its methods.
type sink interface {
	write(Burst) error
	// flush is called whenever nothing more is queued.
	flush() error
	close() error
}

// An outbox is a bounded queue in front of a sink, so that a slow sink holds up
// no other.
type outbox struct {
	mu      sync.Mutex
	changed sync.Cond
	queue   reuse.Queue[Burst]
	bytes   int
	closing bool
	news    chan struct{} // see watch
	err     error         // why it takes no more
}

func newOutbox() *outbox {
	o := &outbox{}
	o.changed.L = &o.mu
	return o
}

func (o *outbox) full(limit int, b Burst) bool {
	return o.queue.Len() > 0 && o.bytes+len(b.Bytes) > limit
}

func (o *outbox) push(b Burst) error {
	if o.err != nil {
		return o.err
	}
	o.queue.Push(b)
	o.bytes += len(b.Bytes) + burstCost
	o.announce()
	return nil
}

func (o *outbox) announce() {
	o.changed.Broadcast()
	select {
	case o.news <- struct{}{}:
	default:
	}
}

func (o *outbox) pop() Burst {
	b := o.queue.Pop()
	// A writer that waits goes on in long runs rather than for every packet.
	o.bytes -= len(b.Bytes) + burstCost
	if o.bytes <= waitingQueue/2 {
		o.changed.Broadcast()
	}
	return b
}

// putWaiting waits for room.
func (o *outbox) putWaiting(ctx context.Context, b Burst) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.full(waitingQueue, b) {
		stop := context.AfterFunc(ctx, func() {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.changed.Broadcast()
		})
		defer stop()
	}
	for o.full(waitingQueue, b) && o.err == nil {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		o.changed.Wait()
	}
	return o.push(b)
}

func (o *outbox) backlog() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes
}

// offer drops nothing: a full queue fails with errOverrun, and takes no more.
func (o *outbox) offer(b Burst) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err == nil && o.full(liveQueue, b) {
		o.err = errOverrun
	}
	return o.push(b)
}

// putDropping makes room by dropping the oldest bursts, and counts them.
func (o *outbox) putDropping(b Burst) (dropped int, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for ; o.full(liveQueue, b); dropped++ {
		o.pop()
	}
	return dropped, o.push(b)
}

// finish lets drain return once the queue is empty.
func (o *outbox) finish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closing = true
	if o.err == nil {
		o.err = errClosed
	}
	o.announce()
}

// abort empties the queue for good, and returns how many bursts were in it.
func (o *outbox) abort(reason error) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	dropped := o.queue.Len()
	o.queue, o.bytes, o.closing, o.err = reuse.Queue[Burst]{}, 0, true, reason
	o.announce()
	return dropped
}

// take waits for the next burst, and reports whether more are queued behind it.
func (o *outbox) take() (b Burst, ok, more bool) {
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

// watch returns a channel that tells when to poll again.
func (o *outbox) watch() <-chan struct{} {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.news = make(chan struct{}, 1)
	return o.news
}

// poll is take without the wait. finished says that no burst will ever come.
func (o *outbox) poll() (b Burst, ok, finished bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.queue.Len() == 0 {
		return Burst{}, false, o.closing
	}
	return o.pop(), true, false
}

// drain passes the queue to write until it is finished or write fails. more
// says that another burst is at hand.
func (o *outbox) drain(write func(b Burst, more bool) error) error {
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
