package txn

import (
	"cmp"
	"container/list"
	"fmt"
	"slices"
	"time"
)

// A ServerConfig sets up a [Server]. Zero fields get their defaults.
type ServerConfig struct {
	// Memory is how long a transaction is remembered after its latest message,
	// by default 30 s. It has to exceed the clients' Timeout × Attempts.
	Memory time.Duration
	// MaxBytes bounds what is remembered, by default 16 MiB. At that size new
	// requests are refused, since to forget one early could have it run twice.
	MaxBytes int
}

// recordCost is the memory that a request or a response takes besides its data.
const recordCost = 256

// A Server tells new requests from repeats, and answers repeats as before.
// Peer is whatever tells clients apart, such as netip.AddrPort.
type Server[Peer comparable] struct {
	config  ServerConfig
	records map[key[Peer]]*list.Element
	byAge   list.List // of *record[Peer]
	bytes   int
}

type key[Peer comparable] struct {
	peer Peer
	id
}

type record[Peer comparable] struct {
	key       key[Peer]
	touched   time.Time
	owed      Flags
	responses []Message
	bytes     int
}

// NewServer returns a Server that remembers nothing yet.
func NewServer[Peer comparable](config ServerConfig) *Server[Peer] {
	config.Memory, config.MaxBytes = cmp.Or(config.Memory, 30*time.Second), cmp.Or(config.MaxBytes, 16<<20)
	return &Server[Peer]{config: config, records: map[key[Peer]]*list.Element{}}
}

// Handle takes a request. If it is fresh, act on it and call Respond. Otherwise
// send the responses that it has had so far again; they must not be changed.
// After [ErrFull] do neither, and the client will repeat the request.
func (s *Server[Peer]) Handle(now time.Time, peer Peer, request Message) (fresh bool, again []Message, err error) {
	if request.Response {
		return false, nil, fmt.Errorf("%w: a response where a request belongs", ErrMalformed)
	}
	s.expire(now)
	k := key[Peer]{peer, request.id()}
	if r := s.touch(now, k); r != nil {
		return false, slices.Clip(r.responses), nil
	}
	if s.bytes+recordCost > s.config.MaxBytes {
		return false, nil, fmt.Errorf("%w: %d transactions are remembered", ErrFull, len(s.records))
	}
	s.records[k] = s.byAge.PushBack(&record[Peer]{key: k, touched: now, owed: request.wanted(), bytes: recordCost})
	s.bytes += recordCost
	return true, nil, nil
}

// Respond takes a [Message.Reply] whose flags say how far the command has come,
// and keeps a copy for repeats. It returns the response with only the flags that
// the client wants and has not had; [Ended] implies [Started], and that implies
// [Received]. If none is left, or the request is forgotten, send is false.
func (s *Server[Peer]) Respond(now time.Time, peer Peer, response Message) (_ Message, send bool) {
	r := s.touch(now, key[Peer]{peer, response.id()})
	if r == nil {
		return Message{}, false
	}
	if response.Flags&Ended != 0 {
		response.Flags |= Started
	}
	if response.Flags&Started != 0 {
		response.Flags |= Received
	}
	response.Flags &= r.owed
	if response.Flags == 0 {
		return Message{}, false
	}
	response.Response = true
	r.owed &^= response.Flags
	r.responses = append(r.responses, response.clone())
	r.bytes += recordCost + response.size()
	s.bytes += recordCost + response.size()
	return response, true
}

func (s *Server[Peer]) touch(now time.Time, k key[Peer]) *record[Peer] {
	element := s.records[k]
	if element == nil {
		return nil
	}
	s.byAge.MoveToBack(element)
	r := element.Value.(*record[Peer])
	r.touched = now
	return r
}

func (s *Server[Peer]) expire(now time.Time) {
	for oldest := s.byAge.Front(); oldest != nil; oldest = s.byAge.Front() {
		r := oldest.Value.(*record[Peer])
		if now.Sub(r.touched) < s.config.Memory {
			return
		}
		s.byAge.Remove(oldest)
		delete(s.records, r.key)
		s.bytes -= r.bytes
	}
}
