package srt

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	gosrt "github.com/datarhei/gosrt"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// The library fails a write when 1,024 messages wait. So after every checkEvery, a
	// writer waits until at most maxUnacknowledged do, beyond those that the latency holds.
	checkEvery        = 64
	maxUnacknowledged = 512
	ackPoll           = 2 * time.Millisecond
	// maxFlush is how long the end of a stream waits for its acknowledgement.
	maxFlush = 2 * time.Second
	// playOut is added to the latency, for the peer to take the last message.
	playOut = 100 * time.Millisecond
)

var errPeerGone = errors.New("the peer has closed the connection or fallen silent")

// A conn cuts what is written into messages.
type conn struct {
	gosrt.Conn
	end      *end
	messages uint64 // written so far
	gone     atomic.Bool
	closing  sync.Once
	onClose  func()
}

func (e *end) adopt(raw gosrt.Conn, onClose func()) net.Conn {
	c := &conn{Conn: raw, end: e, onClose: onClose}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.open[c] = true
	return c
}

func (c *conn) statistics() (s gosrt.Statistics) {
	c.Stats(&s)
	return s
}

// Read tells an output that the peer is gone. SRT has no connection that is half closed.
func (c *conn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if err != nil {
		c.gone.Store(true)
	}
	if errors.Is(err, io.EOF) && c.end.role == address.AsOutput {
		err = errPeerGone
	}
	return n, err
}

// Write takes whole packets, or whole fragments, of which each becomes one message.
func (c *conn) Write(b []byte) (written int, err error) {
	for written < len(b) {
		rest := b[written:]
		size := address.SRTMessage
		if _, fragment, err := pft.ParseHeader(rest); err == nil && c.end.address.PFT {
			size = fragment
		}
		n, err := c.Conn.Write(rest[:min(size, len(rest))])
		if err != nil {
			return written, errPeerGone
		}
		written += n
		c.messages++
		for c.messages%checkEvery == 0 && c.unacknowledged() > maxUnacknowledged {
			time.Sleep(ackPoll)
		}
	}
	return written, nil
}

// unacknowledged is 0 once the peer is gone.
func (c *conn) unacknowledged() uint64 {
	if c.gone.Load() {
		return 0
	}
	s := c.statistics()
	unsent := c.messages - min(s.Accumulated.PktSentUnique, c.messages)
	return max(unsent, s.Instantaneous.PktSendBuf)
}

// CloseWrite ends the stream in order. A peer drops what it still holds when the
// connection closes, so that waits for the latency.
func (c *conn) CloseWrite() error {
	for began := time.Now(); c.unacknowledged() > 0 && time.Since(began) < maxFlush; {
		time.Sleep(ackPoll)
	}
	latency := time.Duration(c.statistics().Instantaneous.MsSendTsbPdDelay) * time.Millisecond
	for began := time.Now(); !c.gone.Load() && time.Since(began) < latency+playOut; {
		time.Sleep(ackPoll)
	}
	return c.Close()
}

func (c *conn) Close() error {
	c.closing.Do(func() {
		c.gone.Store(true)
		c.end.mu.Lock()
		c.end.closed.roundTrip = 0
		c.end.closed.add(c.statistics())
		delete(c.end.open, c)
		c.end.mu.Unlock()
		_ = c.Conn.Close() // it never fails
		c.onClose()
	})
	return nil
}
