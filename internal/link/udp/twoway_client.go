package udp

import (
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/internal/twoway/subscribe"
)

// firstAnswer is how long a server may take before its silence is reported.
const firstAnswer = 2 * time.Second

// A subscription is the lease of an input with end=client.
type subscription struct {
	*subscribe.Client
	missing *fault.Lasting
}

func (s *twoWaySource) openClient() error {
	s.subscription = &subscription{subscribe.NewClient(time.Now(), rand.Uint32()), fault.NewLasting(s.log, "unable to subscribe")}
	s.idle = func() endpoint.State { return endpoint.Connecting }
	s.bind = func(path udpPath) (*net.UDPConn, error) {
		return s.dial(path, func(conn *net.UDPConn) error {
			s.setBuffer(conn)
			return s.mark(conn, path.host)
		})
	}
	return s.open(calling)
}

func (s *twoWaySource) server() (route, bool) {
	socket := s.socket.Load()
	if socket == nil || s.subscription == nil {
		return route{}, false
	}
	return route{peer: s.peerOf(socket)}, true
}

// takeAnswer reports false for a valid control message that is about resends.
func (s *twoWaySource) takeAnswer(now time.Time, datagram []byte) (handled bool, err error) {
	message, err := control.Parse(datagram)
	if err != nil || s.subscription == nil || message.Command == control.Resend {
		return err != nil, err
	}
	afresh, err := s.subscription.Handle(now, message)
	if afresh {
		s.forgetSources(now)
	}
	s.renew(now)
	return true, err
}

// renew sends what the subscription has due, and reports its state.
func (s *twoWaySource) renew(now time.Time) {
	if s.subscription == nil {
		return
	}
	request, state, was := s.subscription.Poll(now), s.subscription.State(now), s.stats.Subscribed
	s.stats.Subscribed, s.stats.RoundTrip = state == subscribe.Subscribed, s.subscription.RoundTrip()
	server, ok := s.server()
	if !ok {
		return // the end reports why it has no socket
	}
	s.ask(server, request)
	if s.stats.Subscribed {
		s.subscription.missing.End()
		s.health.Set(endpoint.Up)
		if !was {
			s.in.CountConnections(1)
			s.log.Info(fmt.Sprintf("subscribed to %s", server.peer))
		}
		return
	}
	s.health.Set(endpoint.Connecting)
	reason := fmt.Sprintf("%s does not answer; it needs end=server, and this host in any allow=", server.peer)
	switch {
	case state == subscribe.Refused:
		reason = fmt.Sprintf("%s has no room for another subscriber", server.peer)
	case s.subscription.Heard(now) || now.Sub(s.opened) < firstAnswer:
		return // the cookie is on its way
	}
	s.health.Note(reason)
	s.subscription.missing.Begin(reason)
}

func (s *twoWaySource) leave(now time.Time) {
	if server, ok := s.server(); ok && !handover.Leaving() {
		s.ask(server, s.subscription.Leave(now))
	}
}
