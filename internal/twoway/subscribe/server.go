package subscribe

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	// Lease is how long a subscription lasts without renewal.
	Lease = 5 * time.Second
	// cookieTerm is how often cookies change. The one before is still good.
	cookieTerm = 30 * time.Second
)

// The reasons for which a valid request is refused.
var (
	ErrCookie = errors.New("its cookie is wrong or out of date")
	ErrFull   = errors.New("there is no room for another subscriber")
)

// An Event is what a request has done.
type Event int

// The events.
const (
	Nothing Event = iota
	Joined
	Left
)

// A Server keeps the subscribers of one output. It stores nothing about an
// address that has not echoed its cookie.
type Server struct {
	*txn.Subscriptions[netip.AddrPort]
	secret [32]byte
	epoch  time.Time
	writer control.Writer
}

// NewServer returns a Server with room for limit subscribers. The secret must be random.
func NewServer(now time.Time, secret [32]byte, limit int) *Server {
	return &Server{Subscriptions: txn.NewSubscriptions[netip.AddrPort](Lease, limit), secret: secret, epoch: now}
}

// Handle takes a datagram from a peer; call Expire first. The response, if any,
// is to be sent even with an error, and is no larger than the datagram.
func (s *Server) Handle(now time.Time, peer netip.AddrPort, datagram []byte) (response []byte, event Event, err error) {
	m, err := control.Parse(datagram)
	if err != nil {
		return nil, Nothing, err
	}
	given, err := parseRequest(m)
	if err != nil {
		return nil, Nothing, err
	}
	term := int64(now.Sub(s.epoch) / cookieTerm)
	reply := answer{needsCookie, s.cookie(peer, term), Lease}
	previous := s.cookie(peer, term-1)
	proven := hmac.Equal(given[:], reply.cookie[:]) || hmac.Equal(given[:], previous[:])
	switch {
	case m.Kind == txn.Unsubscribe && !proven:
		return nil, Nothing, ErrCookie
	case m.Kind == txn.Unsubscribe && s.Cancel(peer):
		return nil, Left, nil
	case m.Kind == txn.Unsubscribe:
		return nil, Nothing, nil
	case len(datagram) < responseSize:
		return nil, Nothing, fmt.Errorf("%w: a subscription of under %d bytes", control.ErrMalformed, responseSize)
	case proven:
		reply.status = granted
		if isNew, noRoom := s.Renew(now, peer); noRoom != nil {
			reply.status = full
			err = ErrFull
		} else if isNew {
			event = Joined
		}
	case given != cookie{}:
		err = ErrCookie
	}
	return s.writer.Encode(reply.replyTo(m), 0), event, err
}

func (s *Server) cookie(peer netip.AddrPort, term int64) cookie {
	mac := hmac.New(sha256.New, s.secret[:])
	mac.Write(peer.AppendTo(binary.BigEndian.AppendUint64(nil, uint64(term))))
	return cookie(mac.Sum(nil))
}
