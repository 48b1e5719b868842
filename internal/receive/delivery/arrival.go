package delivery

import (
	"math"
	"net/netip"
	"time"
)

// Never is later than any steady time, and leaves room for sums.
const Never time.Duration = math.MaxInt64 / 4

// An Arrival is a whole packet, and what is known of how it came.
type Arrival struct {
	Delivery
	// Peer is valid where its input tells senders apart. Via is whoever last sent to the input.
	Peer, Via netip.AddrPort
	Digest    uint64
	Signature Signature
	// Began and Whole are the steady times at which its first and its deciding fragment
	// reached this host. Ready is when the receiver had it, which is later after a freeze.
	Began, Whole, Ready time.Duration
	// Lag is how far its input is behind the fastest.
	Lag time.Duration
	// Held is how long its link has already waited for what is missing before it.
	Held time.Duration
	// Guarded means that its input takes one sender at a time.
	Guarded bool
	// Preroll means that its peer may repeat its past in a burst at each connection.
	Preroll bool
}

// A Signature is what a checked signature tells of a packet. It is zero for one that has
// not been checked.
type Signature struct {
	// Run is not zero. Signers of one multiplexer share it, and give a packet the same Position.
	Run      uint64
	Position int64
	Time     time.Time
}

// At is the time of signing as a timestamp.
func (s *Signature) At() time.Duration { return s.Time.Sub(time.Unix(0, 0)) }

// SignedAge is how long a packet took from its signer, plus a constant that is the same for all.
func (a *Arrival) SignedAge() time.Duration { return a.Began - a.Signature.At() }

// A Fate is what has become of a packet that was handed in.
type Fate uint8

// The bytes of a packet that is not Kept stay the caller's.
const (
	Kept Fate = iota
	// Duplicate has come before.
	Duplicate
	// Late has had its place given up.
	Late
)

// A Standing is what a packet is to the feed, as far as is known.
type Standing uint8

const (
	// OfFeed is of the feed, or of a stream that may follow it.
	OfFeed Standing = iota
	// Doubted may be a stray.
	Doubted
	// Rival is of a stream that has run beside the feed.
	Rival
)

// A Refusal is why a packet that was kept does not go out.
type Refusal uint8

const (
	// Unneeded packets are a spare's, or have been counted otherwise.
	Unneeded Refusal = iota
	// Foreign packets are not of the feed.
	Foreign
)

// An Urgency says which waits still count.
type Urgency uint8

const (
	// Patient waits for all, and stops short of giving anything up. The caller should then
	// hand in the repairs that wait for proof, and ask again.
	Patient Urgency = iota
	// Decided gives up what has had its time.
	Decided
	// Draining is for when nothing more will come. It waits only for due times.
	Draining
	// Flushing waits for nothing.
	Flushing
)
