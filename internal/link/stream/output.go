package stream

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"github.com/dcp/dcp/internal/fault"
)

const (
	// maxClients is how many connections a listening output feeds at once. Their
	// queues share the packets' bytes.
	maxClients = 4096
	// maxWaiting is how many packets may wait for all clients together. Each costs
	// memory of its own, besides the shared bytes.
	maxWaiting = 64 << 20 / endpoint.BurstCost
	// firstDial is how long opening waits for a client's first attempt, so that
	// a server that is up misses nothing.
	firstDial = time.Second
	// inheritedPatience runs out only if a client goes just as this program takes over.
	inheritedPatience = 50 * time.Millisecond
)

// A output gives every connection its preroll, and all packets after it.
type output struct {
	*end
	out       *endpoint.OutputEnv
	stop      context.CancelFunc
	done      chan struct{}
	connected chan struct{}
	untimed   sync.Once
	lender    endpoint.Lender

	mu      sync.Mutex
	clients []*client // replaced, never changed, so that put needs no copy
	history history
	closing bool
}

// OpenOutput writes to the connections of a link.
func OpenOutput(out *endpoint.OutputEnv, link Link) endpoint.Destination {
	end := newEnd(out.Owner+": output", out.Address, link, out.Log, fault.NewLog(out.Log), &out.Health)
	ctx, stop := context.WithCancel(context.Background())
	f := &output{end: end, out: out, stop: stop, done: make(chan struct{}), connected: make(chan struct{})}
	f.history.PrerollSetting = out.Address.Preroll
	inherited := len(end.inherited)
	go func() {
		defer close(f.done)
		end.serve(ctx, maxClients, f.feed)
	}()
	// These must not miss the first packet.
	for began := time.Now(); len(f.present()) < inherited && time.Since(began) < inheritedPatience; {
		time.Sleep(time.Millisecond)
	}
	if end.server == nil && !handover.Arriving() {
		select {
		case <-f.connected:
		case <-end.tried:
		case <-time.After(firstDial):
		}
	}
	return f
}

func (f *output) feed(conn net.Conn) error {
	// Keep-alive is idle while data is on its way, which for a stream is always.
	// A source that can wait may well have a reader that pauses.
	if timeout := f.address.Timeout; timeout.Set || f.out.Drop {
		if err := sock.SetUserTimeout(conn, timeout.Or(defaultTimeout)); err != nil {
			f.untimed.Do(func() { f.log.Warn("timeout: " + err.Error() + "; a peer that vanishes is noticed late") })
		}
	}
	c := newClient(conn)
	if !f.register(c) {
		c.hangUp(nil)
		return nil
	}
	unsent, err := c.Run(f.give)
	switch {
	case errors.Is(err, endpoint.ErrOverrun):
		f.out.CountOverrun(unsent, "a TCP client was cut off: "+err.Error())
	case errors.Is(err, endpoint.ErrStalled) || errors.Is(err, syscall.ETIMEDOUT):
		f.out.CountDropped(unsent, "a TCP client was cut off: "+err.Error())
	default:
		f.out.CountDropped(unsent, "")
		f.forget(c, 0)
		return err
	}
	f.forget(c, 1)
	return err
}

func (f *output) present() []*client {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.clients
}

func (f *output) Backlog() (bytes int) {
	for _, c := range f.present() {
		bytes += c.queued()
	}
	return bytes
}

func (f *output) list() (all []endpoint.Client) {
	for _, c := range f.present() {
		all = append(all, endpoint.Client{Peer: sock.AddrPort(c.conn.RemoteAddr()), Since: c.since, Bytes: c.written.Load(), Queued: uint64(c.queued())})
	}
	return all
}

// register queues the preroll under the lock, so that it ends just where the
// packets from put begin.
func (f *output) register(c *client) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closing {
		return false
	}
	f.out.CountDropped(f.history.expire(time.Now()), "")
	for i := range f.history.past.Len() {
		past := &f.history.past.Items()[i]
		if c.box.Offer(endpoint.Share(past.Burst)) == nil && !past.taken {
			past.taken = true
			f.out.Sent(past.Burst)
		}
	}
	f.clients = append(slices.Clip(f.clients), c)
	f.out.Count(func(s *endpoint.OutputStats) {
		if s.Connections == 0 {
			close(f.connected)
		}
		s.Connections++
		s.Clients++
	})
	return true
}

func (f *output) forget(c *client, cutOff uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.clients = slices.DeleteFunc(slices.Clone(f.clients), func(other *client) bool { return other == c })
	f.out.Count(func(s *endpoint.OutputStats) {
		s.Clients--
		s.ClientsDropped += cutOff
	})
}

func (f *output) Put(ctx context.Context, b endpoint.Burst) error {
	b = f.lender.Lend(b)
	defer endpoint.Return(b)
	f.mu.Lock()
	if f.closing {
		f.mu.Unlock()
		return endpoint.ErrClosed
	}
	clients := f.clients
	f.out.CountDropped(f.history.add(endpoint.Share(b), time.Now(), len(clients) > 0), "")
	f.mu.Unlock()

	f.makeRoom(ctx, clients)
	taken := false
	for _, c := range clients {
		taken = f.putTo(ctx, c, endpoint.Share(b)) || taken
	}
	if taken {
		f.out.Sent(b)
	} else if len(clients) > 0 {
		f.out.CountDropped(1, "")
	}
	return ctx.Err()
}

// makeRoom keeps the clients' queues within maxWaiting, by waiting or else by cutting
// off those that are furthest behind.
func (f *output) makeRoom(ctx context.Context, clients []*client) {
	for {
		var last *client
		total, most := 0, 0
		for _, c := range clients {
			waiting := c.box.Len()
			if waiting == 0 || c.ctx.Err() != nil {
				continue
			}
			total += waiting
			if waiting > most {
				last, most = c, waiting
			}
		}
		switch {
		case total < maxWaiting:
			return
		case f.out.Drop:
			last.hangUp(endpoint.ErrOverrun)
		case !endpoint.Sleep(ctx, lingerPoll):
			return
		}
	}
}

func (f *output) putTo(ctx context.Context, c *client, b endpoint.Burst) bool {
	if !f.out.Drop {
		return c.box.PutWaiting(ctx, b) == nil
	}
	err := c.box.Offer(b)
	// A stream with a silent hole is worse than a new connection.
	if errors.Is(err, endpoint.ErrOverrun) {
		c.hangUp(err)
	}
	return err == nil
}

func (f *output) Finish(ctx context.Context) error {
	f.mu.Lock()
	clients := f.clients
	f.closing = true
	f.out.CountDropped(f.history.clear(), "")
	f.mu.Unlock()
	f.stop()
	var watching sync.WaitGroup
	for _, c := range clients {
		c.box.Finish()
		if f.out.Drop {
			watching.Go(func() {
				if c.stalls(func() bool { return false }) {
					c.hangUp(endpoint.ErrStalled)
				}
			})
		}
	}
	select {
	case <-f.done:
	case <-ctx.Done():
		for _, c := range clients {
			if !handover.Leaving() || c.mayBlock() {
				c.hangUp(endpoint.ErrStalled)
			}
		}
		<-f.done
	}
	watching.Wait()
	f.faults.Close()
	return f.Close()
}

func (f *output) Abilities() endpoint.OutputAbilities {
	return endpoint.OutputAbilities{Connected: f.connected, LocalAddr: f.localAddr, Clients: f.list}
}
