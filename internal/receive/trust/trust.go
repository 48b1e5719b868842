// Package trust decides which signed packets a receiver may deliver, and numbers them by
// what is signed. It does no I/O and reads no clock.
package trust

import (
	"crypto/ed25519"
	"errors"
	"hash/maphash"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// DefaultMaxAge is how far from the clock a live packet's time of signing may be.
	DefaultMaxAge = time.Minute
	// ClockError is how much earlier than the last delivered packet another signer's may
	// have been signed. It covers clocks that NTP keeps, and a spare that runs ahead.
	ClockError = 2 * time.Second
)

// ErrPassed is for a genuine packet whose run has been delivered up to it or beyond.
var ErrPassed = errors.New("its run has gone on")

// A Policy says whose packets are delivered.
type Policy struct {
	Keys []ed25519.PublicKey
	Feed string
	// MaxAge is negative if any time of signing will do.
	MaxAge time.Duration
}

// A Checker keeps what a receiver has learnt of the signers. Only one goroutine may use
// it at a time.
type Checker struct {
	keys   map[signature.ID]ed25519.PublicKey
	feed   signature.ID
	maxAge time.Duration
	coder  signature.Coder
	hash   maphash.Hash

	numbering
	// lastRun and lastSigned are of the last packet that was delivered.
	lastRun    *run
	lastSigned time.Time
}

// New returns a Checker that has seen nothing.
func New(p Policy) *Checker {
	c := &Checker{}
	c.SetPolicy(p)
	c.Forget()
	return c
}

// SetPolicy takes other keys, and keeps what has been delivered in mind.
func (c *Checker) SetPolicy(p Policy) {
	c.keys = map[signature.ID]ed25519.PublicKey{}
	for _, key := range p.Keys {
		c.keys[signature.IDOf(key)] = key
	}
	c.feed = signature.IDOf([]byte(p.Feed))
	c.coder.Feed = p.Feed
	c.maxAge = p.MaxAge
}

// Forget lets a recording be played again.
func (c *Checker) Forget() {
	c.numbering = newNumbering()
	c.lastRun, c.lastSigned = nil, time.Time{}
}

// A Genuine packet is one that may be put in order.
type Genuine struct {
	Run signature.Run
	// Number stands for its SEQ. Two signers of one source give a packet the same.
	Number uint16
	// Digest is of its number and its payload without the signature.
	Digest uint64
}

func find(p pft.Packet) (signature.Signed, bool) {
	return signature.Find(af.Packet{Header: p.Header, Payload: p.Bytes[af.HeaderSize : len(p.Bytes)-(af.Overhead-af.HeaderSize)]})
}

// Check returns a fault.Cause or ErrPassed for a packet that must move nothing. wall is
// the time of day, or zero for a recording, which is checked without regard to age.
func (c *Checker) Check(p pft.Packet, wall time.Time) (Genuine, error) {
	s, signed := find(p)
	key := c.keys[s.Key]
	switch {
	case !signed:
		return Genuine{}, fault.Unsigned
	case key == nil:
		return Genuine{}, fault.UnknownKey
	case s.Feed != c.feed:
		return Genuine{}, fault.OtherFeed
	case !c.coder.Verify(p.Bytes, s, key):
		return Genuine{}, fault.BadSignature
	case !wall.IsZero() && c.maxAge >= 0 && s.Time.Sub(wall).Abs() > c.maxAge:
		return Genuine{}, fault.Stale
	}

	c.hash.Reset()
	_, _ = c.hash.Write(s.Items) // a hash never fails
	_, _ = c.hash.Write(s.Padding)
	payload := c.hash.Sum64()
	r := c.runs[s.Run]
	// A copy of a recent packet goes on, since it shows how its path is doing.
	switch {
	case r != nil && r.passed(s.Counter):
		if !c.isRecent(payload, r.numberOf(s.Counter)) || r.delivered-s.Counter >= recentPackets {
			return Genuine{}, ErrPassed
		}
	case !wall.IsZero() && c.predates(r, s) && !c.hasPayload(payload):
		return Genuine{}, fault.Stale
	}
	number := c.number(s, payload, delivery.FrameOf(p))
	return Genuine{Run: s.Run, Number: number, Digest: digestOf(payload, number)}, nil
}

// predates reports whether a packet of another run was signed before the last delivered one.
func (c *Checker) predates(r *run, s signature.Signed) bool {
	return c.lastRun != nil && r != c.lastRun && c.lastSigned.Sub(s.Time) > ClockError
}

// Peek returns the number that a packet claims, unchecked, or else its SEQ.
func (c *Checker) Peek(p pft.Packet) uint16 {
	if s, signed := find(p); signed && c.runs[s.Run] != nil {
		return c.runs[s.Run].numberOf(s.Counter)
	}
	return p.Header.Seq
}

// Deliver has the last word on a packet that has passed Check, so that no counter of a
// run leaves twice however the packets were ordered. wall is as for Check.
func (c *Checker) Deliver(p pft.Packet, wall time.Time) error {
	s, _ := find(p)
	r := c.runFor(s.Run)
	switch {
	case r.passed(s.Counter):
		return ErrPassed
	case !wall.IsZero() && c.predates(r, s):
		return fault.Stale
	}
	r.delivered, r.hasDelivered = s.Counter, true
	c.lastRun, c.lastSigned = r, s.Time
	return nil
}
