package srt

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/srt/protocol"
	"github.com/dcp/dcp/internal/link/timer"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxFlush is how long the end of a stream waits for its acknowledgement.
	maxFlush = 2 * time.Second
	// playOut is added to the latency, for the peer's program to take the last message.
	playOut = 100 * time.Millisecond
)

var errPeerClosed = errors.New("the peer has closed the connection")

// A conn gives a connection its clock, and cuts what is written into messages.
type conn struct {
	end         *end
	local, peer net.Addr
	close       func()

	mu    sync.Mutex
	state *protocol.Conn
	// changed is signalled whenever state may have.
	changed sync.Cond
	// timer advances the state at wakeAt, which is never after its deadline.
	timer         *timer.Timer
	wakeAt        time.Time
	writeDeadline time.Time
}

// adopt starts a connection's clock. release is called when it has been closed.
func (e *end) adopt(state *protocol.Conn, local net.Addr, peer netip.AddrPort, release func()) *conn {
	c := &conn{end: e, local: local, peer: net.UDPAddrFromAddrPort(peer), state: state}
	c.changed.L = &c.mu
	c.close = sync.OnceFunc(func() {
		c.update(state.Close)
		e.forget(c)
		release()
	})
	e.remember(c)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = timer.New(false, func() {
		c.update(func(now time.Time) {
			c.wakeAt = time.Time{}
			state.Advance(now)
		})
	})
	c.timer.Reset(0)
	return c
}

// update changes the state under the lock.
func (c *conn) update(change func(now time.Time)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(time.Now())
	c.schedule()
	c.changed.Broadcast()
}

func (c *conn) schedule() {
	switch deadline := c.state.Deadline(); {
	case deadline.IsZero():
		c.timer.Close()
	case c.wakeAt.IsZero() || deadline.Before(c.wakeAt):
		c.wakeAt = deadline
		c.timer.Reset(time.Until(deadline))
	}
}

// await is called with the lock. It waits until done reports true, the connection ends or
// the limit comes, unless that is zero.
func (c *conn) await(limit time.Time, done func() bool) error {
	if !limit.IsZero() {
		alarm := time.AfterFunc(time.Until(limit), func() { c.update(func(time.Time) {}) })
		defer alarm.Stop()
	}
	for !done() {
		if c.state.Err() != nil {
			return c.failure()
		}
		if !limit.IsZero() && !time.Now().Before(limit) {
			return os.ErrDeadlineExceeded
		}
		c.changed.Wait()
	}
	return nil
}

// failure words the end of the connection as package stream expects it. SRT has no connection
// that is half closed, so for an output the end of the peer's bytes is the end of the peer.
func (c *conn) failure() error {
	switch err := c.state.Err(); {
	case errors.Is(err, protocol.ErrClosed):
		return net.ErrClosed
	case errors.Is(err, io.EOF) && c.end.role == address.AsOutput:
		return errPeerClosed
	default:
		return err
	}
}

func (c *conn) receive(datagram []byte) {
	c.update(func(now time.Time) { c.state.Receive(now, datagram) })
}

func (c *conn) Read(b []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err = c.await(time.Time{}, func() bool {
		n = c.state.Read(time.Now(), b)
		c.schedule()
		return n > 0 || len(b) == 0
	})
	return n, err
}

// Held is for package stream.
func (c *conn) Held() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state.Held()
}

// Write takes whole packets, or whole fragments, of which each becomes one message.
func (c *conn) Write(b []byte) (written int, err error) {
	window := c.end.sendWindow()
	c.mu.Lock()
	defer c.mu.Unlock()
	for written < len(b) {
		err = c.await(c.writeDeadline, func() bool { return c.state.Err() == nil && c.state.CanSend(window) })
		if err != nil {
			return written, err
		}
		rest := b[written:]
		size := min(c.messageSize(rest), c.state.MaxMessage(), len(rest))
		c.state.Send(time.Now(), rest[:size])
		c.schedule()
		written += size
	}
	return written, nil
}

func (c *conn) messageSize(b []byte) int {
	_, fragment, err := pft.ParseHeader(b)
	if err == nil && c.end.address.PFT {
		return fragment
	}
	return address.SRTMessage
}

// CloseWrite ends the stream in order. libsrt drops what it still holds when the
// connection closes, so that waits for the latency.
func (c *conn) CloseWrite() error {
	c.mu.Lock()
	var playedOut time.Time
	err := c.await(time.Now().Add(maxFlush), func() (flushed bool) {
		playedOut, flushed = c.state.Flushed()
		return flushed
	})
	if err == nil {
		_ = c.await(playedOut.Add(playOut), func() bool { return false }) // either end of the wait will do
	}
	c.mu.Unlock()
	return errors.Join(err, c.Close())
}

func (c *conn) Close() error {
	c.close()
	return nil
}

func (c *conn) stats() protocol.Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state.Stats()
}

func (c *conn) LocalAddr() net.Addr { return c.local }

func (c *conn) RemoteAddr() net.Addr { return c.peer }

func (c *conn) SetDeadline(t time.Time) error { return c.SetWriteDeadline(t) }

// SetReadDeadline does nothing. Package stream uses it to find a peer that is gone, but an SRT
// peer shows every second that it is there, even without a stream.
func (c *conn) SetReadDeadline(time.Time) error { return nil }

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writeDeadline = t
	return nil
}
