package endpoint

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/dcp/dcp/internal/link/address"

	"github.com/dcp/dcp/internal/reuse"
)

// A PacedSink chooses when to send, so it reads the outbox itself and keeps the
// output's counts. Its write is not called.
type PacedSink interface {
	// Pace returns when box is finished and all is sent. Once hurry is closed, it
	// sends without waiting. It gives the bytes of each burst back to recycle.
	Pace(box *Outbox, hurry <-chan struct{}, recycle func([]byte))
}

// queued is a sink behind an outbox.
type queued struct {
	abilities  OutputAbilities
	out        *OutputEnv
	sink       Sink
	box        *Outbox
	alwaysWait bool   // a regular file, which is always waited for
	hurry      func() // nil unless the sink is paced
	done       chan struct{}
	err        error // set before done is closed

	spareMu sync.Mutex
	spare   reuse.Buffers
}

// NewQueued starts the goroutine that feeds a sink.
func NewQueued(out *OutputEnv, s Sink, abilities OutputAbilities) Destination {
	q := &queued{out: out, sink: s, abilities: abilities, box: NewOutbox(), alwaysWait: !out.Address.Live(address.AsOutput), done: make(chan struct{})}
	paced, _ := s.(PacedSink)
	hurry := make(chan struct{})
	if paced != nil {
		q.hurry = sync.OnceFunc(func() { close(hurry) })
	}
	go func() {
		defer close(q.done)
		if paced != nil {
			paced.Pace(q.box, hurry, q.recycle)
		} else if q.err = q.box.Drain(q.Write); q.err != nil {
			out.Health.End(q.err)
			out.CountDropped(q.box.Abort(q.err), "")
		}
		q.err = cmp.Or(q.err, s.Close())
	}()
	return q
}

func (q *queued) Write(b Burst, more bool) error {
	defer q.recycle(b.Bytes)
	err := q.sink.Write(b)
	if err == nil && !more {
		err = q.sink.Flush()
	}
	if err == nil {
		q.out.Sent(b)
		return nil
	}
	q.out.CountDropped(1, "")
	if errors.Is(err, ErrNotSent) {
		return nil
	}
	return err
}

func (q *queued) recycle(written []byte) {
	q.spareMu.Lock()
	defer q.spareMu.Unlock()
	q.spare.Put(written)
}

func (q *queued) Put(ctx context.Context, b Burst) error {
	q.spareMu.Lock()
	own := q.spare.Get(len(b.Bytes))
	q.spareMu.Unlock()
	b.Bytes = append(own, b.Bytes...)
	if !q.out.Drop {
		return q.box.PutWaiting(ctx, b)
	}
	dropped, err := q.box.putDropping(b)
	q.out.CountOverrun(dropped, "the output cannot keep up")
	return err
}

func (q *queued) Backlog() int { return q.box.Backlog() }

func (q *queued) Finish(ctx context.Context) error {
	q.box.Finish()
	if q.alwaysWait {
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
		// A Write to a full pipe cannot be interrupted, so it is left behind.
		q.out.CountDropped(q.box.Abort(ErrClosed), "the output did not take them in time")
		return nil
	}
}

func (q *queued) Abilities() OutputAbilities { return q.abilities }
