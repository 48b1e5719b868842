package stream

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"
)

const (
	// maxIdleLinger is how long the end of a stream waits for a peer that takes nothing.
	maxIdleLinger = 2 * time.Second
	lingerPoll    = 5 * time.Millisecond
	// maxGather is about how many bytes of a backlog go in one write.
	maxGather = 64 << 10
)

// A client is one connection of a TCP output.
type client struct {
	conn    net.Conn
	box     *endpoint.Outbox
	since   time.Time
	written atomic.Uint64
	// ctx ends with the connection, and its cause says why.
	ctx    context.Context
	hangUp context.CancelCauseFunc
}

func newClient(conn net.Conn) *client {
	c := &client{conn: conn, box: endpoint.NewOutbox(), since: time.Now()}
	c.ctx, c.hangUp = context.WithCancelCause(context.Background())
	return c
}

func (c *client) queued() int {
	inKernel, _ := sock.Unacknowledged(c.conn)
	return c.box.Backlog() + inKernel
}

// mayBlock reports whether the peer may be holding up the end.
func (c *client) mayBlock() bool {
	_, plain := c.conn.(*net.TCPConn)
	inKernel, known := sock.Unacknowledged(c.conn)
	return !plain || !known || inKernel > 0
}

// Run sends the queue until it is finished or the connection fails. It returns
// how many packets the peer did not get. A connection that give takes is not ended.
func (c *client) Run(give func(net.Conn) bool) (unsent int, err error) {
	defer c.hangUp(nil)
	context.AfterFunc(c.ctx, func() {
		c.box.Finish()
		if errors.Is(context.Cause(c.ctx), endpoint.ErrOverrun) {
			reset(c.conn)
		}
		_ = c.conn.Close() // Write reports it
	})
	silent := make(chan struct{})
	go c.listen(silent)

	var buffers, left net.Buffers
	var held []endpoint.Burst
	gathered, direct := 0, sock.Direct(c.conn)
	err = c.box.Drain(func(b endpoint.Burst, more bool) error {
		buffers, held = append(buffers, b.Bytes), append(held, b)
		gathered += len(b.Bytes)
		if more && gathered < maxGather {
			return nil
		}
		left = buffers
		n, err := sock.WriteBuffers(direct, &left)
		c.written.Add(uint64(n))
		for _, written := range held {
			endpoint.Return(written)
		}
		clear(held)
		unsent, buffers, held, gathered = len(left), buffers[:0], held[:0], 0
		return err
	})
	err = cmp.Or(context.Cause(c.ctx), err)
	if err != nil {
		return unsent + len(buffers) + c.box.Abort(endpoint.ErrClosed), err
	}
	if !give(c.conn) {
		c.linger(silent)
	}
	return 0, nil
}

// listen discards what the peer sends, since closing with unread bytes would reset
// the connection, and the peer could lose the tail. It also notices a peer that
// goes while there is nothing to write.
func (c *client) listen(silent chan<- struct{}) {
	var err error
	for scrap := make([]byte, 1024); err == nil; {
		_, err = c.conn.Read(scrap)
	}
	close(silent)
	// The end of its bytes means nothing: it may still be reading. An empty write
	// tells when keep-alive has found otherwise.
	if errors.Is(err, io.EOF) {
		for err = nil; err == nil && endpoint.Sleep(c.ctx, sock.Recheck); {
			_, err = c.conn.Write(nil)
		}
	}
	c.hangUp(err)
}

// linger keeps a connection open until the peer has the tail of the stream, or
// can send no more. A byte that it sent to a closed socket would make the kernel
// throw that tail away.
func (c *client) linger(silent <-chan struct{}) {
	if halves, ok := c.conn.(interface{ CloseWrite() error }); ok {
		_ = halves.CloseWrite() // if it fails, so does the read behind silent
	}
	c.stalls(func() bool {
		select {
		case <-silent:
			return true
		default:
			left, known := sock.Unacknowledged(c.conn)
			return known && left == 0
		}
	})
}

// stalls waits until done reports true or the connection ends, and reports
// whether the peer took nothing for maxIdleLinger before that. The time for which
// it has already taken nothing counts.
func (c *client) stalls(done func() bool) bool {
	last, moved := c.queued(), time.Now().Add(-sock.RefusedFor(c.conn))
	for !done() {
		if time.Since(moved) >= maxIdleLinger {
			return true
		}
		if !endpoint.Sleep(c.ctx, lingerPoll) {
			break
		}
		if queued := c.queued(); queued != last {
			last, moved = queued, time.Now()
		}
	}
	return false
}
