package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// MaxWindow is the most messages that either end keeps, as in libsrt.
	MaxWindow = 8192

	keepAlivePeriod = time.Second
	// defaultTimeout is libsrt's.
	defaultTimeout = 5 * time.Second
	// shutdownCopies are sent, since none is acknowledged.
	shutdownCopies = 3
)

// ErrClosed is the end of a connection that this end has closed.
var ErrClosed = errors.New("the connection is closed")

// A Transmit sends a datagram to the peer, or loses it. It must not keep the bytes.
type Transmit func(datagram []byte)

// A Config has the settings of one end.
type Config struct {
	// ReceiveLatency is how long this end waits for a gap, and PeerLatency how long it asks
	// the other to. For each direction the longer wish holds. Both are below 65 s.
	ReceiveLatency, PeerLatency time.Duration
	// Passphrase, unless empty, encrypts the connection with keys of at least KeyLength bytes.
	Passphrase string
	KeyLength  int
	// KeyLife is how many messages one key encrypts, if not the default.
	KeyLife int
	// StreamID is what a caller sends. Unless it is empty, a listener demands it.
	StreamID string
	// Timeout is how long the peer may be silent. The default is 5 s, or the latency if that is longer.
	Timeout time.Duration
	// Window is how many messages this end can hold, from 32 to MaxWindow.
	Window int
}

// Stats are the counts of a connection.
type Stats struct {
	// RoundTrip is 0 until it is known.
	RoundTrip time.Duration
	// Requests are the loss reports that were sent or received.
	Requests uint64
	// Resent messages were sent again, and Saved ones arrived only in that way.
	Resent, ResentBytes, Saved uint64
	// Undelivered messages had not reached the peer when their latency ran out. SRT does not
	// report them, so this is an estimate.
	Undelivered uint64
	// Malformed packets could not be read.
	Malformed uint64
}

// Add sums the counts, and keeps the longer round trip.
func (s *Stats) Add(other Stats) {
	s.RoundTrip = max(s.RoundTrip, other.RoundTrip)
	s.Requests += other.Requests
	s.Resent += other.Resent
	s.ResentBytes += other.ResentBytes
	s.Saved += other.Saved
	s.Undelivered += other.Undelivered
	s.Malformed += other.Malformed
}

// A Conn is an established connection, which carries messages both ways. After any call
// that takes the time, Deadline may have changed.
type Conn struct {
	config   Config
	transmit Transmit
	// own and peer are the two conclusions.
	own, peer handshake
	calling   bool
	// start is the zero of this end's timestamps.
	start time.Time

	sender    sender
	receiver  receiver
	roundTrip roundTrip
	stats     Stats
	buffers   reuse.Buffers
	scratch   []byte

	lastSent, lastHeard time.Time
	// usualPause is the longest recent time between two packets of the peer.
	usualPause time.Duration
	err        error
}

func newConn(now, start time.Time, config Config, transmit Transmit, own, peer handshake, peerTimestamp uint32) *Conn {
	peer.keyMaterial = nil // it is a view
	c := &Conn{
		config: config, transmit: transmit, own: own, peer: peer, start: start,
		roundTrip: roundTrip{smoothed: assumedRoundTrip, variation: assumedVariation},
		lastSent:  now, lastHeard: now, usualPause: keepAlivePeriod,
	}
	c.sender = sender{conn: c, latency: max(own.peerLatency, peer.receiveLatency), room: int(min(peer.window, MaxWindow))}
	c.receiver = receiver{conn: c, latency: max(own.receiveLatency, peer.peerLatency), toldRoom: config.Window}
	c.receiver.setClock(now, peerTimestamp)
	c.config.KeyLife = cmp.Or(config.KeyLife, defaultKeyLife)
	c.config.Timeout = cmp.Or(config.Timeout, max(defaultTimeout, c.sender.latency, c.receiver.latency))
	return c
}

// useKeys starts both directions with the caller's keys. Each needs a pair of its own, since
// the sender changes its pair in place.
func (c *Conn) useKeys(sending keyPair, material []byte) {
	receiving, _ := unwrapKeys(material, c.config.Passphrase) // sending has come from the same
	c.sender.keys, c.receiver.keys = newSendKeys(sending), &receiveKeys{}
	c.receiver.keys.install(receiving, material)
}

// AnswerAgain repeats a listener's answer to the call that made this connection.
func (c *Conn) AnswerAgain(now time.Time) {
	c.transmit(c.own.packet(timestamp(c.start, now), c.peer.socket))
}

// Receive takes a datagram from the peer's address.
func (c *Conn) Receive(now time.Time, datagram []byte) {
	h, body, ok := parseHeader(datagram)
	if !ok || h.socket != c.own.socket || c.err != nil {
		return
	}
	pause := now.Sub(c.lastHeard)
	c.lastHeard, c.usualPause = now, min(max(pause, c.usualPause-pause/8), keepAlivePeriod)
	if h.isData() {
		c.receiver.receive(now, h, body)
		return
	}
	switch control(h.first) {
	case controlACK:
		c.sender.acknowledged(now, h.info, body)
	case controlNAK:
		c.sender.requested(now, body)
	case controlACKACK:
		c.receiver.confirmed(now, h.info)
	case controlKeyRequest:
		if c.receiver.keys != nil && c.receiver.keys.accept(now, body, c.config.Passphrase) {
			c.sendControl(now, controlKeyResponse, 0, body)
		}
	case controlKeyResponse:
		if c.sender.keys != nil {
			c.sender.keys.confirm(body)
		}
	case controlShutdown:
		c.end(now, io.EOF)
	case controlKeepAlive:
	default:
		// A sender's word that it has dropped a message is not needed: the gap times out.
		return
	}
	c.receiver.setClock(now, h.timestamp)
}

// Send takes a copy of a message of 1 to MaxMessage bytes. The caller waits for CanSend.
func (c *Conn) Send(now time.Time, message []byte) {
	if c.err == nil {
		c.sender.send(now, message)
	}
}

// MaxMessage returns the size of the largest message that the peer takes.
func (c *Conn) MaxMessage() int { return int(min(c.peer.mtu, maxMTU)) - overhead }

// CanSend reports whether the peer has room for another message, and fewer than
// limit are unacknowledged.
func (c *Conn) CanSend(limit int) bool { return c.sender.kept.Len() < min(limit, c.sender.room) }

// Flushed reports whether every message is acknowledged or given up. If so, playedOut is
// when a peer with timed delivery has passed on the last. It would drop that at a Close.
func (c *Conn) Flushed() (playedOut time.Time, ok bool) {
	return c.sender.lastSent.Add(c.sender.latency + c.roundTrip.smoothed/2), c.sender.kept.Len() == 0
}

// Read moves the bytes of the messages that are in order to b, and returns how many. That
// goes on after the connection has ended.
func (c *Conn) Read(now time.Time, b []byte) int { return c.receiver.read(now, b) }

// Held returns how long the bytes of the last Read have waited for a gap, or for their own resending.
func (c *Conn) Held() time.Duration { return c.receiver.lastHeld }

// Deadline returns when Advance is next due, or zero after the end.
func (c *Conn) Deadline() time.Time {
	if c.err != nil {
		return time.Time{}
	}
	return earliest(c.lastHeard.Add(c.config.Timeout), c.keepAliveAt(), c.sender.deadline(), c.receiver.deadline())
}

// Advance does what is due.
func (c *Conn) Advance(now time.Time) {
	if now.Sub(c.lastHeard) >= c.config.Timeout {
		c.breakOff(now, fmt.Errorf("the peer has sent nothing for %v (timeout=)", c.config.Timeout))
	}
	if c.err != nil {
		return
	}
	c.sender.advance(now)
	c.receiver.advance(now)
	if reached(c.keepAliveAt(), now) {
		c.sendControl(now, controlKeepAlive, 0, padding)
	}
}

// keepAliveAt comes sooner for a caller whose listener has fallen silent. If that has
// restarted, the packet brings the news.
func (c *Conn) keepAliveAt() time.Time {
	at := c.lastSent.Add(keepAlivePeriod)
	if !c.calling {
		return at
	}
	silent, again := c.lastHeard.Add(c.usualPause+eagerRepeat), c.lastSent.Add(eagerRepeat)
	if silent.After(again) {
		return earliest(at, silent)
	}
	return again
}

// Close ends the connection at once, and tells the peer.
func (c *Conn) Close(now time.Time) { c.breakOff(now, ErrClosed) }

// Err returns why the connection has ended, or nil. It is io.EOF if the peer has closed it.
func (c *Conn) Err() error { return c.err }

// Stats returns the counts so far.
func (c *Conn) Stats() Stats {
	stats := c.stats
	if c.roundTrip.known {
		stats.RoundTrip = c.roundTrip.smoothed
	}
	return stats
}

func (c *Conn) breakOff(now time.Time, reason error) {
	if c.err != nil {
		return
	}
	for range shutdownCopies {
		c.sendControl(now, controlShutdown, 0, padding)
	}
	c.end(now, reason)
}

func (c *Conn) end(now time.Time, reason error) {
	c.err = reason
	c.receiver.skipTo(now, c.receiver.end())
}

func (c *Conn) sendControl(now time.Time, kind control, info uint32, body []byte) {
	c.scratch = header{uint32(kind), info, timestamp(c.start, now), c.peer.socket}.append(c.scratch[:0], body)
	c.sendPacket(now, c.scratch)
}

func (c *Conn) sendPacket(now time.Time, datagram []byte) {
	c.lastSent = now
	c.transmit(datagram)
}
