package transport

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/dcp/dcp/internal/reuse"
)

// A pacedSink chooses when to send, so it reads the outbox itself and keeps the
// output's counts. Its write is not called.
type pacedSink interface {
	// pace returns when box is finished and all is sent. Once hurry is closed, it
	// sends without waiting.
	pace(box *outbox, hurry <-chan struct{})
}

// queued is a sink behind an outbox.
type queued struct {
	out     *Output
	sink    sink
	box     *outbox
	patient bool   // a regular file, which is always waited for
	hurry   func() // nil unless the sink is paced
	done    chan struct{}
	err     error // set before done is closed

	spareMu sync.Mutex
	spare   reuse.Buffers
}

func (out *Output) queueFor(s sink, err error) (destination, error) {
	if err != nil {
		return nil, err
	}
	q := &queued{out: out, sink: s, box: newOutbox(), patient: !out.address.Live(false), done: make(chan struct{})}
	paced, _ := s.(pacedSink)
	hurry := make(chan struct{})
	if paced != nil {
		q.hurry = sync.OnceFunc(func() { close(hurry) })
	}
	go func() {
		defer close(q.done)
		if paced != nil {
			paced.pace(q.box, hurry)
		} else if q.err = q.box.drain(q.write); q.err != nil {
			out.health.end(q.err)
			out.drop(q.box.abort(q.err), "")
		}
		q.err = cmp.Or(q.err, s.close())
	}()
	return q, nil
}

func (q *queued) write(b Burst, more bool) error {
	defer q.recycle(b.Bytes)
	err := q.sink.write(b)
	if err == nil && !more {
		err = q.sink.flush()
	}
	if err == nil {
		q.out.sent(b)
		return nil
	}
	q.out.drop(1, "")
	if errors.Is(err, errNotSent) {
		return nil
	}
	return err
}

func (q *queued) recycle(written []byte) {
	q.spareMu.Lock()
	defer q.spareMu.Unlock()
	q.spare.Put(written)
}

func (q *queued) put(ctx context.Context, b Burst) error {
	q.spareMu.Lock()
	own := q.spare.Get(len(b.Bytes))
	q.spareMu.Unlock()
	b.Bytes = append(own, b.Bytes...)
	if !q.out.options.Drop {
		return q.box.putWaiting(ctx, b)
	}
	dropped, err := q.box.putDropping(b)
	q.out.overrun(dropped, "the output cannot keep up")
	return err
}

func (q *queued) backlog() int { return q.box.backlog() }

func (q *queued) finish(ctx context.Context) error {
	q.box.finish()
	if q.patient {
		ctx = context.WithoutCancel(ctx)
	}
	select {
	case <-q.done:
		return q.err
	case <-ctx.Done():
		if q.hurry != nil {
			q.hurry()
			<-q.done
			return q.err
		}
		// A write to a full pipe cannot be interrupted, so it is left behind.
		q.out.drop(q.box.abort(errClosed), "the output did not take them in time")
		return nil
	}
}
