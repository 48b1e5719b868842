package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/pft"
)

// A udpSink's socket is not connected. On a connected one, every second write
// would fail and send nothing while the receiver is down.
type udpSink struct {
	udpEnd
	out      *Output
	audience *audience // nil on a one-way link

	units        [][]byte
	writer       datagramWriter
	warnedOfSize bool
}

func openUDPSink(out *Output) (sink, error) {
	s := &udpSink{out: out}
	s.udpEnd = udpEnd{
		address: out.address, network: out.options.Network, log: out.log, health: &out.health, broken: fault.NewLasting(out.log, "unable to send"),
		bind: s.bindFor, awaitDevice: out.options.AwaitDevice,
	}
	s.audience = newAudience(s)
	var err error
	if out.address.BySubscription(false) {
		err = s.openServer()
	} else {
		err = s.open(false)
	}
	if err != nil {
		return nil, err
	}
	out.audience = s.audience
	if s.audience != nil {
		s.audience.listen()
	}
	if out.address.spread.IsZero() {
		return s, nil
	}
	return newSpreadSink(s), nil
}

func (s *udpSink) bindFor(path udpPath) (*net.UDPConn, error) {
	return s.dial(path, func(conn *net.UDPConn) error { return s.setUp(conn, path) })
}

func (s *udpSink) setUp(conn *net.UDPConn, path udpPath) error {
	a, host := s.address, path.host
	if err := s.mark(conn, host); err != nil {
		return err
	}
	if s.audience != nil {
		if err := askForDestinations(conn); err != nil {
			return err
		}
	}
	if config, fragments := a.Fragmenting(); fragments {
		if mtu, room := path.room(); mtu > 0 && min(cmp.Or(config.MTU, pft.MaxPayload), pft.MaxPayload) > room {
			s.log.Warn(fmt.Sprintf("the MTU of %d leaves room for %d bytes; IP splits a larger fragment, which is lost if one piece is: lower maxpaklen=", mtu, room))
		}
	}
	if !host.IsMulticast() {
		return nil
	}
	if path.nic.device != nil {
		if err := multicasterOf(conn, host).SetMulticastInterface(path.nic.device); err != nil {
			return fmt.Errorf("interface: %w", err)
		}
	}
	ttl := a.ttl.or(1)
	note := map[int]string{0: ", which stays on this host", 1: ", which stops at the first router (set ttl= to go further)"}[ttl]
	s.log.Info(fmt.Sprintf("multicast on %s with TTL %d%s", path.describeNIC(), ttl, note))
	return nil
}

// room returns the MTU of the path's interface, or zero, and the largest datagram
// that fits it.
func (p udpPath) room() (mtu, datagram int) {
	const headers4, headers6 = 20 + 8, 40 + 8
	device := p.nic.device
	if device == nil {
		device = routedNIC(p.host).device
	}
	switch {
	case device == nil:
		return 0, 0
	case p.host.Is4():
		return device.MTU, device.MTU - headers4
	default:
		return device.MTU, device.MTU - headers6
	}
}

func setTTL(conn *net.UDPConn, host netip.Addr, ttl int) error {
	switch {
	case host.Is4() && host.IsMulticast():
		return ipv4.NewPacketConn(conn).SetMulticastTTL(ttl)
	case host.Is4():
		return ipv4.NewPacketConn(conn).SetTTL(max(ttl, 1)) // unicast has no TTL 0
	case host.IsMulticast():
		return ipv6.NewPacketConn(conn).SetMulticastHopLimit(ttl)
	default:
		return ipv6.NewPacketConn(conn).SetHopLimit(ttl)
	}
}

func (s *udpSink) write(b Burst) error {
	if !s.address.pft && len(b.Bytes) > defaultDatagram && !s.warnedOfSize {
		s.warnedOfSize = true
		s.log.Warn(fmt.Sprintf("an AF packet of %d bytes may not fit the link, and is lost whole if one IP fragment is: use dcp.udp.pft", len(b.Bytes)))
	}
	if s.address.resend.value {
		b.Bytes = slices.Clone(b.Bytes) // the history keeps them, and the queue uses them again
	}
	s.writer.behind = s.out.options.Drop && s.out.destination.backlog() > waitingQueue
	s.units = s.units[:0]
	for unit := range slices.Chunk(b.Bytes, b.unitSize()) {
		s.units = append(s.units, unit)
	}
	if !s.send(s.units) {
		return errNotSent
	}
	return nil
}

// send gives each unit to the output's peer, and reports whether all went.
func (s *udpSink) send(units [][]byte) bool {
	if s.audience != nil {
		if members := s.audience.record(units); s.audience.server != nil {
			return s.sendToSubscribers(members, units)
		}
	}
	for socket := s.socket.Load(); socket != nil; socket = s.socket.Load() {
		switch err := s.writer.write(socket, route{peer: s.peerOf(socket)}, units); {
		case err == nil:
			s.recover()
			return true
		case !errors.Is(err, net.ErrClosed): // else it has just been replaced
			s.fail(err)
			return false
		}
	}
	return false
}

func (s *udpSink) flush() error { return nil }

func (s *udpSink) close() error {
	if s.audience != nil {
		return s.audience.close()
	}
	return s.udpEnd.close()
}

// write returns the last error. The units behind a failed one are still sent,
// since FEC may make up for it.
func (w *datagramWriter) write(socket *udpSocket, to route, units [][]byte) (failure error) {
	for len(units) > 0 {
		n, err := w.writeSome(socket, to, units)
		if err != nil {
			failure = err
		}
		units = units[max(n, 1):]
	}
	return failure
}
