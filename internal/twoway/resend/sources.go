package resend

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
)

const (
	// maxSources is how many sources one input follows at a time.
	maxSources = 32
	// sourceQuiet is the silence after which a source may be forgotten.
	sourceQuiet = 2 * time.Second
	// A source's weight is the bytes that it has sent, fading with this time.
	weightFade = time.Second
	// lateAnswerWeight keeps a place for a source that has answered, until its next packet.
	lateAnswerWeight = 64 << 10
	// A source's references begin within seedSpread of a secret hash of its address.
	seedSpread = 1 << 10
	// maxStrangerFetches is how many fetches a second go to sources that have never
	// answered, while one that has is sending. They share its way back.
	maxStrangerFetches = 256
)

// A Datagram is from a source, or for one.
type Datagram struct {
	Bytes []byte
	Peer  netip.AddrPort
	// Via is the caller's note of how a datagram came. Each request has that of its
	// source's first datagram.
	Via []byte
	// Came, unless zero, is when it reached this host. One that has been held back has it.
	Came time.Time
	// Kept, unless zero, is since when it has been held back.
	Kept time.Time
}

// Sources has a [Requester] for each peer that sends to one input.
//
// Anyone can send to an input, so a peer counts for nothing until it has answered a
// fetch: it takes no place from one that has, and tells nothing of restarts. Every
// newcomer gets a place, and is asked. Its answer is recognised even if further newcomers
// have displaced it by then, so no number of strangers can keep a sender out.
type Sources struct {
	config    RequesterConfig
	listening time.Time
	secret    maphash.Seed

	sources     []*source
	lastNumbers []uint16 // of the senders that were forgotten last, which may come back
	senderHeard time.Time
	// strangerFetches counts towards maxStrangerFetches.
	strangerFetches peak[int]

	requests []Datagram     // of sources that have been displaced
	gone     RequesterStats // of those that have been forgotten
}

type source struct {
	*Requester
	peer netip.AddrPort
	via  []byte
	// isSender says that it has answered.
	isSender bool
	heard    time.Time
	weight   float64 // as of heard
}

func (s *source) weightAt(now time.Time) float64 {
	return s.weight * math.Exp(-float64(now.Sub(s.heard))/float64(weightFade))
}

// NewSources returns the Sources of an input that has listened since then. It sets
// the config's Restarted, Joining and Seed itself.
func NewSources(config RequesterConfig, listening time.Time) *Sources {
	return &Sources{config: config, listening: listening, secret: maphash.MakeSeed()}
}

// Push is [Requester.Push] for a datagram from any peer. It may also pass on what
// was held back of another.
func (s *Sources) Push(dst []Datagram, now time.Time, d Datagram) ([]Datagram, error) {
	isContent := !control.Is(d.Bytes)
	from := s.find(d.Peer)
	answers := !isContent && (from == nil || !from.isSender) && s.isAnswer(d)
	if from == nil {
		if !isContent && !answers {
			return dst, nil
		}
		dst = s.makeRoom(dst, now)
		from = s.add(now, d)
		if answers { // it was displaced, so its start has been passed on
			from.continues = true
			from.weight = lateAnswerWeight
		}
	}
	if isContent {
		from.weight = from.weightAt(now) + float64(len(d.Bytes))
		from.heard = now
	}
	dst, err := from.Push(dst, now, d)
	from.isSender = from.isSender || answers || !from.session.answered.IsZero()
	if from.isSender {
		s.config.Restarted = true
		s.senderHeard = later(s.senderHeard, from.heard)
	}
	return dst, err
}

func (s *Sources) find(peer netip.AddrPort) *source {
	for _, from := range s.sources {
		if from.peer == peer {
			return from
		}
	}
	return nil
}

func (s *Sources) lowestReference(peer netip.AddrPort) uint32 {
	address := peer.Addr().As16()
	return uint32(maphash.Bytes(s.secret, binary.BigEndian.AppendUint16(address[:], peer.Port())))
}

// isAnswer reports whether a datagram answers one of the first fetches to its peer.
func (s *Sources) isAnswer(d Datagram) bool {
	m, err := control.Parse(d.Bytes)
	return err == nil && m.Command == control.Resend && m.Response && m.Reference-s.lowestReference(d.Peer) < 2*seedSpread
}

func (s *Sources) add(now time.Time, d Datagram) *source {
	config := s.config
	config.Seed = s.lowestReference(d.Peer) + rand.Uint32N(seedSpread)
	from := &source{Requester: NewRequester(config, s.listening), peer: d.Peer, via: bytes.Clone(d.Via), heard: now}
	from.MayContinue(s.lastNumbers...)
	for _, other := range s.sources {
		if number, ok := other.Latest(); ok && other.isSender {
			from.MayContinue(number)
		}
	}
	s.sources = append(s.sources, from)
	return from
}

// makeRoom displaces the stranger that has lately sent least, or else such a sender.
func (s *Sources) makeRoom(dst []Datagram, now time.Time) []Datagram {
	if len(s.sources) < maxSources {
		return dst
	}
	var least *source
	var leastWeight float64
	for _, from := range s.sources {
		weight := from.weightAt(now)
		if least == nil || least.isSender && !from.isSender || least.isSender == from.isSender && weight < leastWeight {
			least, leastWeight = from, weight
		}
	}
	dst = s.poll(dst, now, least) // so that it has been asked
	return s.forget(dst, func(from *source) bool { return from == least })
}

func (s *Sources) forget(dst []Datagram, which func(*source) bool) []Datagram {
	s.sources = slices.DeleteFunc(s.sources, func(from *source) bool {
		if !which(from) {
			return false
		}
		dst = from.Flush(dst)
		s.gone.add(from.Stats())
		if number, ok := from.Latest(); ok && from.isSender {
			s.lastNumbers = append(s.lastNumbers[max(len(s.lastNumbers)+1-maxSources, 0):], number)
		}
		return true
	})
	return dst
}

// Flush forgets all sources, and appends what was held back to dst.
func (s *Sources) Flush(dst []Datagram) []Datagram {
	return s.forget(dst, func(*source) bool { return true })
}

// Poll is [Requester.Poll] for all sources.
func (s *Sources) Poll(dst []Datagram, now time.Time) (units, requests []Datagram) {
	for _, from := range s.sources {
		dst = s.poll(dst, now, from)
	}
	dst = s.forget(dst, func(from *source) bool {
		_, busy := from.Deadline()
		return !busy && now.Sub(from.heard) > sourceQuiet
	})
	requests, s.requests = s.requests, nil
	return dst, requests
}

func (s *Sources) poll(dst []Datagram, now time.Time, from *source) []Datagram {
	dst, requests := from.Poll(dst, now)
	for _, request := range requests {
		if from.isSender || s.mayAskStranger(now) {
			s.requests = append(s.requests, Datagram{Bytes: request, Peer: from.peer, Via: from.via})
		}
	}
	return dst
}

func (s *Sources) mayAskStranger(now time.Time) bool {
	s.strangerFetches.rotate(now)
	s.strangerFetches.current++
	return s.strangerFetches.current <= maxStrangerFetches || now.Sub(s.senderHeard) > maxSilence
}

// Deadline tells when Poll next has work. Push and Completed may bring it forward.
func (s *Sources) Deadline() (deadline time.Time, ok bool) {
	if len(s.requests) > 0 {
		return s.listening, true // at once
	}
	for _, from := range s.sources {
		if due, busy := from.Deadline(); busy && (!ok || due.Before(deadline)) {
			deadline, ok = due, true
		}
	}
	return deadline, ok
}

// Completed is [Requester.Completed]. It reports whether the Deadline may have changed.
func (s *Sources) Completed(now time.Time, seq uint16, wait time.Duration) (first bool) {
	first = !s.config.Joining
	s.config.Wait = wait
	s.config.Joining = true
	var sender *source
	senders := 0
	for _, from := range s.sources {
		from.join(wait)
		if from.isSender {
			sender = from
			senders++
		}
	}
	if senders == 1 { // with several, nothing tells whose SEQ it is
		sender.Completed(now, seq, wait)
	}
	return first
}

// Unanswered returns the source that sends most, if it has long ignored all requests.
func (s *Sources) Unanswered(now time.Time) (peer netip.AddrPort, ok bool) {
	if len(s.sources) == 0 {
		return peer, false
	}
	most := slices.MaxFunc(s.sources, func(a, b *source) int { return cmp.Compare(a.weightAt(now), b.weightAt(now)) })
	return most.peer, most.session.unresponsive(now) && now.Sub(most.heard) < sourceQuiet
}

// Stats returns the counts of all sources so far, and the round trip of the newest.
func (s *Sources) Stats() RequesterStats {
	stats := s.gone
	for _, from := range s.sources {
		stats.add(from.Stats())
	}
	return stats
}

func (s *RequesterStats) add(other RequesterStats) {
	s.Requests += other.Requests
	s.Saved += other.Saved
	s.RoundTrip = cmp.Or(other.RoundTrip, s.RoundTrip)
}
