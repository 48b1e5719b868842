package transport

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/twoway/subscribe"
)

func newSubscriptionServer(address Address) *subscribe.Server {
	var secret [32]byte
	rand.Read(secret[:])
	return subscribe.NewServer(time.Now(), secret, address.subscribers.or(defaultSubscribers))
}

// openServer binds the address of an output with end=server.
func (s *udpSink) openServer() error {
	port := s.address.dst.value
	s.review = s.audience.review
	s.idle = s.audience.idleState
	s.bind = func(path udpPath) (*net.UDPConn, error) {
		return bindUDP(path.nic.listenIP(path.host), port, path.nic.confine(), func(conn *net.UDPConn) error {
			local := addrPort(conn.LocalAddr())
			port = local.Port() // so that port 0 stays put
			if !path.host.IsValid() && local.Addr().Is6() {
				_ = s.mark(conn, netip.IPv4Unspecified()) // the socket serves IPv4 too, where the system allows
			}
			if err := errors.Join(s.mark(conn, local.Addr()), askForDestinations(conn)); err != nil {
				return err
			}
			s.log.Info("listening on " + local.String())
			return nil
		})
	}
	return s.open(true)
}

// sendToSubscribers reports whether any got all the units.
func (s *udpSink) sendToSubscribers(members []*member, units [][]byte) (sent bool) {
	socket := s.socket.Load()
	if socket == nil {
		return false
	}
	for _, m := range members {
		if err := s.writer.write(socket, m.route, units); err != nil {
			s.health.note(err.Error())
		} else {
			sent = true
		}
	}
	return sent
}

func (a *audience) idleState() State {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.members) == 0 {
		return Listening
	}
	return Up
}

func (a *audience) find(peer netip.AddrPort) int {
	return slices.IndexFunc(a.members, func(m *member) bool { return m.peer == peer })
}

func (a *audience) handleSubscription(now time.Time, from route, datagram []byte) ([]byte, error) {
	response, event, err := a.server.Handle(now, from.peer, datagram)
	switch event {
	case subscribe.Joined:
		a.members = append(slices.Clip(a.members), a.newMember(from))
		a.sink.log.Info(fmt.Sprintf("%s has subscribed", from.peer))
		a.sink.health.set(Up)
		select {
		case <-a.joined:
		default:
			close(a.joined)
		}
	case subscribe.Left:
		a.remove(from.peer, "has unsubscribed")
	case subscribe.Nothing:
	}
	if errors.Is(err, subscribe.ErrFull) {
		err = fmt.Errorf("%w; raise subscribers=", err)
	}
	return response, err
}

// review ends leases while no packet passes.
func (a *audience) review() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.expire(time.Now())
}

func (a *audience) expire(now time.Time) {
	if a.server != nil {
		for _, peer := range a.server.Expire(now) {
			a.remove(peer, "has not renewed its subscription")
		}
	}
}

func (a *audience) remove(peer netip.AddrPort, why string) {
	place := a.find(peer)
	a.members[place].addTo(&a.stats)
	a.members = slices.Concat(a.members[:place], a.members[place+1:])
	a.sink.log.Info(fmt.Sprintf("%s %s", peer, why))
	if len(a.members) == 0 && a.sink.socket.Load() != nil {
		a.sink.health.set(Listening)
	}
}

func (a *audience) subscribers() (clients []Client) {
	if a.server == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, m := range a.members {
		clients = append(clients, Client{Peer: m.peer, Since: m.since, Bytes: m.bytes})
	}
	return clients
}
