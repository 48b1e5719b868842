package transport

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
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
)

// A fanOut gives every TCP connection its preroll, and all packets after it.
type fanOut struct {
	*tcpEnd
	out       *Output
	stop      context.CancelFunc
	done      chan struct{}
	connected chan struct{}

	mu      sync.Mutex
	clients []*client // replaced, never changed, so that put needs no copy
	history history
	closing bool
}

func openFanOut(out *Output) (destination, error) {
	end, err := openTCPEnd(out.address, out.options.Network, false, out.options.AwaitDevice, out.log, fault.NewLog(out.log), &out.health)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &fanOut{tcpEnd: end, out: out, stop: stop, done: make(chan struct{}), connected: make(chan struct{})}
	f.history.prerollSetting = out.address.preroll
	go func() {
		defer close(f.done)
		end.serve(ctx, maxClients, f.feed)
	}()
	if end.server == nil {
		select {
		case <-f.connected:
		case <-end.tried:
		case <-time.After(firstDial):
		}
	}
	return f, nil
}

func (f *fanOut) feed(conn net.Conn) error {
	// Keep-alive is idle while data is on its way, which for a stream is always.
	// A source that can wait may well have a reader that pauses.
	if timeout := f.address.timeout; timeout.set || f.out.options.Drop {
		if err := setUserTimeout(conn, timeout.or(defaultTimeout)); err != nil {
			return err
		}
	}
	c := newClient(conn)
	if !f.register(c) {
		c.hangUp(nil)
		return nil
	}
	unsent, err := c.run()
	switch {
	case errors.Is(err, errOverrun):
		f.out.overrun(unsent, "a TCP client was cut off: "+err.Error())
	case errors.Is(err, errStalled) || errors.Is(err, syscall.ETIMEDOUT):
		f.out.drop(unsent, "a TCP client was cut off: "+err.Error())
	default:
		f.out.drop(unsent, "")
		f.forget(c, 0)
		return err
	}
	f.forget(c, 1)
	return err
}

func (f *fanOut) present() []*client {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.clients
}

func (f *fanOut) backlog() (bytes int) {
	for _, c := range f.present() {
		bytes += c.queued()
	}
	return bytes
}

func (f *fanOut) list() (all []Client) {
	for _, c := range f.present() {
		all = append(all, Client{Peer: addrPort(c.conn.RemoteAddr()), Since: c.since, Bytes: c.written.Load(), Queued: uint64(c.queued())})
	}
	return all
}

// register queues the preroll under the lock, so that it ends just where the
// packets from put begin.
func (f *fanOut) register(c *client) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closing {
		return false
	}
	f.out.drop(f.history.expire(time.Now()), "")
	for i := range f.history.past.Len() {
		past := &f.history.past.Items()[i]
		if c.box.offer(past.Burst) == nil && !past.taken {
			past.taken = true
			f.out.sent(past.Burst)
		}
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

func (f *fanOut) forget(c *client, cutOff uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.clients = slices.DeleteFunc(slices.Clone(f.clients), func(other *client) bool { return other == c })
	f.out.count(func(s *OutputStats) {
		s.Clients--
		s.ClientsDropped += cutOff
	})
}

func (f *fanOut) put(ctx context.Context, b Burst) error {
	b.Bytes = slices.Clone(b.Bytes) // all clients share it
	f.mu.Lock()
	if f.closing {
		f.mu.Unlock()
		return errClosed
	}
	clients := f.clients
	f.out.drop(f.history.add(b, time.Now(), len(clients) > 0), "")
	f.mu.Unlock()

	taken := false
	for _, c := range clients {
		taken = f.putTo(ctx, c, b) || taken
	}
	if taken {
		f.out.sent(b)
	} else if len(clients) > 0 {
		f.out.drop(1, "")
	}
	return ctx.Err()
}

func (f *fanOut) putTo(ctx context.Context, c *client, b Burst) bool {
	if !f.out.options.Drop {
		return c.box.putWaiting(ctx, b) == nil
	}
	err := c.box.offer(b)
	// A stream with a silent hole is worse than a new connection.
	if errors.Is(err, errOverrun) {
		c.hangUp(err)
	}
	return err == nil
}

func (f *fanOut) finish(ctx context.Context) error {
	f.mu.Lock()
	clients := f.clients
	f.closing = true
	f.out.drop(f.history.clear(), "")
	f.mu.Unlock()
	f.stop()
	var watching sync.WaitGroup
	for _, c := range clients {
		c.box.finish()
		if f.out.options.Drop {
			watching.Go(func() {
				if c.stalls(func() bool { return false }) {
					c.hangUp(errStalled)
				}
			})
		}
	}
	select {
	case <-f.done:
	case <-ctx.Done():
		for _, c := range clients {
			c.hangUp(errStalled)
		}
		<-f.done
	}
	watching.Wait()
	f.faults.Close()
	return f.close()
}
