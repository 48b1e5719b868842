package transport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/fault"
)

const (
	// maxClients is how many connections a listening output feeds at once. Their
	// queues share the packets' bytes.
	maxClients = 4096
	// firstDial is how long opening waits for a client's first attempt, so that
	// a server that is up misses nothing.
	firstDial = time.Second
	// maxIdleLinger is how long the end of a stream waits for a peer that takes nothing.
	maxIdleLinger = 2 * time.Second
	lingerPoll    = 5 * time.Millisecond
)

var errStalled = errors.New("it has stopped reading, and its queue is full")

// A fanOut gives every TCP connection all packets from the moment it connects.
type fanOut struct {
	*tcpEnd
	out       *Output
	stop      context.CancelFunc
	done      chan struct{}
	connected chan struct{}

	mu      sync.Mutex
	clients []*client // replaced, never changed, so that put needs no copy
	closing bool
}

type client struct {
	conn    net.Conn
	box     *outbox
	hangUp  context.CancelCauseFunc
	since   time.Time
	written atomic.Uint64
}

func openFanOut(out *Output) (destination, error) {
	end, err := openTCPEnd(out.address, false, out.log, fault.NewLog(out.log))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &fanOut{tcpEnd: end, out: out, stop: stop, done: make(chan struct{}), connected: make(chan struct{})}
	go func() {
		defer close(f.done)
		end.serve(ctx, maxClients, f.feed)
	}()
	if end.listener == nil {
		select {
		case <-f.connected:
		case <-end.tried:
		case <-time.After(firstDial):
		}
	}
	return f, nil
}

func (f *fanOut) feed(conn net.Conn) error {
	ctx, hangUp := context.WithCancelCause(context.Background())
	defer hangUp(nil)
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // Write reports it
	c := &client{conn: conn, box: newOutbox(), hangUp: hangUp, since: time.Now()}
	if !f.register(c) {
		return nil
	}
	defer f.forget(c)

	// Closing with unread bytes would reset the connection, and the peer could
	// lose the tail. The end of its bytes means nothing: it may still be reading.
	silent := make(chan struct{})
	go func() {
		defer close(silent)
		_, _ = io.Copy(io.Discard, conn)
	}()
	err := c.box.drain(func(b Burst, _ bool) error {
		n, err := conn.Write(b.Bytes)
		c.written.Add(uint64(n))
		return err
	})
	if err == nil {
		linger(conn, silent)
		return context.Cause(ctx)
	}
	err = cmp.Or(context.Cause(ctx), err)
	f.out.drop(1+c.box.abort(errClosed), "a TCP client did not take them: "+err.Error())
	return err
}

// linger keeps a connection open until the peer has the tail of the stream, or
// can send no more. A byte that it sent to a closed socket would make the kernel
// throw that tail away.
func linger(conn net.Conn, silent <-chan struct{}) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.CloseWrite() // if it fails, so does the read behind silent
	}
	for last, moved := 0, time.Now(); time.Since(moved) < maxIdleLinger; {
		left, known := unacknowledged(conn)
		if known && left == 0 {
			return
		}
		if left != last {
			last, moved = left, time.Now()
		}
		select {
		case <-silent:
			return
		case <-time.After(lingerPoll):
		}
	}
}

func (f *fanOut) backlog() (bytes int) {
	f.mu.Lock()
	clients := f.clients
	f.mu.Unlock()
	for _, c := range clients {
		inKernel, _ := unacknowledged(c.conn)
		bytes += c.box.backlog() + inKernel
	}
	return bytes
}

func (f *fanOut) list() (all []Client) {
	f.mu.Lock()
	clients := f.clients
	f.mu.Unlock()
	for _, c := range clients {
		inKernel, _ := unacknowledged(c.conn)
		all = append(all, Client{addrPort(c.conn.RemoteAddr()), c.since, c.written.Load(), uint64(c.box.backlog() + inKernel)})
	}
	return all
}

func (f *fanOut) register(c *client) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closing {
		return false
	}
	f.clients = append(slices.Clip(f.clients), c)
	f.out.count(func(s *OutputStats) {
		if s.Connections == 0 {
			close(f.connected)
		}
		s.Connections++
		s.Clients++
	})
	return true
}

func (f *fanOut) forget(c *client) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.clients = slices.DeleteFunc(slices.Clone(f.clients), func(other *client) bool { return other == c })
	f.out.count(func(s *OutputStats) { s.Clients-- })
}

func (f *fanOut) put(ctx context.Context, b Burst) error {
	f.mu.Lock()
	clients, closing := f.clients, f.closing
	f.mu.Unlock()
	if closing {
		return errClosed
	}
	taken := false
	for _, c := range clients {
		taken = f.putTo(ctx, c, b) || taken
	}
	if taken {
		f.out.sent(b)
	} else {
		f.out.drop(1, "")
	}
	return ctx.Err()
}

func (f *fanOut) putTo(ctx context.Context, c *client, b Burst) bool {
	if !f.out.options.Drop {
		return c.box.putWaiting(ctx, b) == nil
	}
	// A stream with a silent hole is worse than a new connection.
	if c.box.overflows(b) {
		c.hangUp(errStalled)
		f.out.overrun(c.box.abort(errStalled), "")
		f.out.count(func(s *OutputStats) { s.ClientsDropped++ })
	}
	_, err := c.box.putDropping(b)
	return err == nil
}

func (f *fanOut) finish(ctx context.Context) error {
	f.mu.Lock()
	clients := f.clients
	f.closing = true
	f.mu.Unlock()
	f.stop()
	for _, c := range clients {
		c.box.finish()
	}
	select {
	case <-f.done:
	case <-ctx.Done():
		for _, c := range clients {
			c.hangUp(errStalled)
		}
		<-f.done
	}
	return f.close()
}
