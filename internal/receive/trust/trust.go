// Package trust decides which packets are genuine, and gives each its position by what is
// signed. It does no I/O and reads no clock.
package trust

import (
	"cmp"
	"crypto/ed25519"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// DefaultMaxAge is how far from the clock a live packet's time of signing may be.
	DefaultMaxAge = time.Minute
	// maxRuns is how many runs are remembered. Only a trusted key can start one.
	maxRuns = 256
	// recentPackets is how many payloads are kept to compare signers by: 24 s of DAB.
	recentPackets = 1024
)

// A Policy says whose packets are delivered.
type Policy struct {
	Keys []ed25519.PublicKey
	Feed string
	// MaxAge is negative if any time of signing will do.
	MaxAge time.Duration
}

// A run is one start of a signer. Its counter plus its offset is a packet's position.
type run struct {
	// id is its own at first, and that of an earlier run once both have signed one payload.
	id     uint64
	offset int64
	used   uint64
	// delivered is its highest counter that has left, or -1.
	delivered int64
}

// A sighting is where a payload was last seen.
type sighting struct {
	run     *run
	counter int64
	at      uint64
	// repeats means that one run has sent it under two counters, as with silence.
	repeats bool
}

type datedPayload struct{ payload, at uint64 }

// A Checker keeps what a receiver has learnt of the signers. Only one goroutine may use
// it at a time.
type Checker struct {
	keys   map[signature.ID]ed25519.PublicKey
	feed   signature.ID
	maxAge time.Duration
	coder  signature.Coder
	hash   maphash.Hash

	packets uint64
	runs    map[signature.Run]*run
	recent  map[uint64]sighting
	byAge   reuse.Queue[datedPayload]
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
	c.runs = map[signature.Run]*run{}
	c.recent = map[uint64]sighting{}
}

// A Genuine packet is one that may be put in order.
type Genuine struct {
	delivery.Signature
	// Digest is of its position and its payload without the signature.
	Digest uint64
}

func find(p *pft.Packet) (signature.Signed, bool) {
	return signature.Find(af.Packet{Header: p.Header, Payload: delivery.PayloadOf(p)})
}

// Check returns a fault.Cause for a packet that must move nothing. wall is the time of day,
// or zero for a recording, which is checked without regard to age.
func (c *Checker) Check(p *pft.Packet, wall time.Time) (Genuine, error) {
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
	payload, counter := c.hash.Sum64(), counterOf(s)
	c.packets++
	r := c.runFor(s.Run)
	c.compare(r, counter, payload)
	const golden = 0x9E3779B97F4A7C15 // spreads the position over all bits
	position := counter + r.offset
	return Genuine{
		Signature: delivery.Signature{Run: r.id, Position: position, Time: s.Time},
		Digest:    payload + uint64(position)*golden,
	}, nil
}

// counterOf leaves room for sums. No signer counts that far.
func counterOf(s signature.Signed) int64 { return int64(s.Counter % (1 << 36)) }

func (c *Checker) runFor(id signature.Run) *run {
	if c.runs[id] == nil {
		if len(c.runs) == maxRuns {
			byUse := func(a, b signature.Run) int { return cmp.Compare(c.runs[a].used, c.runs[b].used) }
			delete(c.runs, slices.MinFunc(slices.Collect(maps.Keys(c.runs)), byUse))
		}
		c.runs[id] = &run{id: c.packets, delivered: -1}
	}
	c.runs[id].used = c.packets
	return c.runs[id]
}

// compare makes one run of two that have signed the same payload. The later takes the
// other's positions.
func (c *Checker) compare(r *run, counter int64, payload uint64) {
	seen, found := c.recent[payload]
	switch {
	case !found || seen.run == r && seen.counter == counter:
	case seen.run == r || seen.repeats:
		seen.repeats = true
	case seen.run.id < r.id:
		r.id, r.offset = seen.run.id, seen.counter+seen.run.offset-counter
	case seen.run.id > r.id:
		seen.run.id, seen.run.offset = r.id, counter+r.offset-seen.counter
	}
	c.recent[payload] = sighting{run: r, counter: counter, at: c.packets, repeats: seen.repeats}
	c.byAge.Push(datedPayload{payload, c.packets})
	if c.byAge.Len() > recentPackets {
		oldest := c.byAge.Pop()
		if c.recent[oldest.payload].at == oldest.at {
			delete(c.recent, oldest.payload)
		}
	}
}

// Deliver has the last word on a packet that has passed Check, so that no counter of a
// run leaves twice, whatever else has been forgotten. It reports whether the packet may leave.
func (c *Checker) Deliver(p *pft.Packet) bool {
	s, _ := find(p)
	r := c.runFor(s.Run)
	isNew := counterOf(s) > r.delivered
	r.delivered = max(r.delivered, counterOf(s))
	return isNew
}
