package udp

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"github.com/dcp/dcp/internal/twoway/subscribe"
)

func newSubscriptionServer(a address.Address) *subscribe.Server {
	var secret [32]byte
	rand.Read(secret[:])
	return subscribe.NewServer(time.Now(), secret, a.Subscribers.Or(address.DefaultSubscribers))
}

// openServer binds the address of an output with end=server.
func (s *udpSink) openServer() error {
	port := s.address.Dst.Value
	s.review = s.receivers.review
	s.idle = s.receivers.idleState
	s.bind = func(path udpPath) (*net.UDPConn, error) {
		return bindUDP(path.nic.ListenIP(path.host), port, path.nic.Confine(), func(conn *net.UDPConn) error {
			local := sock.AddrPort(conn.LocalAddr())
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
	return s.open(listening)
}

// sendToSubscribers reports whether any got all the units.
func (s *udpSink) sendToSubscribers(members []*member, units [][]byte) (sent bool) {
	socket := s.socket.Load()
	if socket == nil {
		return false
	}
	for _, m := range members {
		if err := s.writer.Write(socket, m.route, units); err != nil {
			s.health.Note(err.Error())
		} else {
			sent = true
		}
	}
	return sent
}

func (a *receivers) idleState() endpoint.State {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.members) == 0 {
		return endpoint.Listening
	}
	return endpoint.Up
}

func (a *receivers) find(peer netip.AddrPort) int {
	return slices.IndexFunc(a.members, func(m *member) bool { return m.peer == peer })
}

func (a *receivers) handleSubscription(now time.Time, from route, datagram []byte) ([]byte, error) {
	response, event, err := a.server.Handle(now, from.peer, datagram)
	switch event {
	case subscribe.Joined:
		a.join(from)
	case subscribe.Left:
		a.remove(from.peer, "has unsubscribed")
	case subscribe.Nothing:
	}
	if errors.Is(err, subscribe.ErrFull) {
		err = fmt.Errorf("%w; raise subscribers=", err)
	}
	return response, err
}

func (a *receivers) join(from route) {
	a.members = append(slices.Clip(a.members), a.newMember(from))
	a.sink.log.Info(fmt.Sprintf("%s has subscribed", from.peer))
	a.sink.health.Set(endpoint.Up)
	select {
	case <-a.joined:
	default:
		close(a.joined)
	}
}

func (a *receivers) key() string {
	return a.sink.owner + ": subscribers of " + a.sink.address.String()
}

// bequeath leaves the next program the control message of each subscriber's route.
func (a *receivers) bequeath() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.server == nil || !handover.Leaving() {
		return
	}
	routes := map[netip.AddrPort][]byte{}
	for _, m := range a.members {
		routes[m.peer] = m.control
	}
	handover.Note(a.key(), routes)
}

// inherit gives each subscriber of the program before a new lease.
func (a *receivers) inherit() {
	a.mu.Lock()
	defer a.mu.Unlock()
	routes, _ := handover.Recall[map[netip.AddrPort][]byte](a.key())
	for peer, control := range routes {
		if _, err := a.server.Renew(time.Now(), peer); err == nil {
			a.join(route{peer, control})
		}
	}
}

// review ends leases while no packet passes.
func (a *receivers) review() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.expire(time.Now())
}

func (a *receivers) expire(now time.Time) {
	if a.server != nil {
		for _, peer := range a.server.Expire(now) {
			a.remove(peer, "has not renewed its subscription")
		}
	}
}

func (a *receivers) remove(peer netip.AddrPort, why string) {
	place := a.find(peer)
	a.members[place].addTo(&a.stats)
	a.members = slices.Concat(a.members[:place], a.members[place+1:])
	a.sink.log.Info(fmt.Sprintf("%s %s", peer, why))
	if len(a.members) == 0 && a.sink.socket.Load() != nil {
		a.sink.health.Set(endpoint.Listening)
	}
}

func (a *receivers) subscribers() (clients []endpoint.Client) {
	if a.server == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, m := range a.members {
		clients = append(clients, endpoint.Client{Peer: m.peer, Since: m.since, Bytes: m.bytes})
	}
	return clients
}
