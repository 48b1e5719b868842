package txn

import (
	"fmt"
	"slices"
	"time"
)

// Subscriptions are the peers that get the deliveries of one command. Each has
// a lease, which ends unless it is renewed (clause F.2.2).
type Subscriptions[Peer comparable] struct {
	lease time.Duration
	limit int
	peers []Peer
	ends  map[Peer]time.Time
}

// NewSubscriptions returns an empty table with room for limit peers.
func NewSubscriptions[Peer comparable](lease time.Duration, limit int) *Subscriptions[Peer] {
	return &Subscriptions[Peer]{lease: lease, limit: limit, ends: map[Peer]time.Time{}}
}

// Renew starts or extends a peer's lease. It fails with [ErrFull].
func (s *Subscriptions[Peer]) Renew(now time.Time, peer Peer) (isNew bool, err error) {
	_, known := s.ends[peer]
	if !known {
		if len(s.peers) >= s.limit {
			return false, fmt.Errorf("%w: the limit is %d subscribers", ErrFull, s.limit)
		}
		s.peers = append(s.peers, peer)
	}
	s.ends[peer] = now.Add(s.lease)
	return !known, nil
}

// Cancel ends a peer's lease, and reports whether it had one.
func (s *Subscriptions[Peer]) Cancel(peer Peer) bool {
	_, known := s.ends[peer]
	if known {
		delete(s.ends, peer)
		s.peers = slices.DeleteFunc(s.peers, func(p Peer) bool { return p == peer })
	}
	return known
}

// Expire removes and returns the peers whose lease has run out. Call it before
// a delivery and before Renew.
func (s *Subscriptions[Peer]) Expire(now time.Time) (expired []Peer) {
	s.peers = slices.DeleteFunc(s.peers, func(peer Peer) bool {
		if now.Before(s.ends[peer]) {
			return false
		}
		delete(s.ends, peer)
		expired = append(expired, peer)
		return true
	})
	return expired
}

// Peers returns the subscribers, oldest first. The slice is valid until the
// table next changes.
func (s *Subscriptions[Peer]) Peers() []Peer { return slices.Clip(s.peers) }
