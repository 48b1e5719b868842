package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
)

// A udpSink's socket is not connected. On a connected one, every second write
// would fail and send nothing while the receiver is down.
type udpSink struct {
	udpEnd
	queue     endpoint.Destination // which feeds this sink
	out       *endpoint.OutputEnv
	receivers *receivers // nil on a one-way link

	units        [][]byte
	writer       datagramWriter
	warnedOfSize bool
	// room is the largest datagram that fits the interface, or 0 if unknown or told.
	room atomic.Int64
}

// OpenOutput opens a UDP output.
func OpenOutput(out *endpoint.OutputEnv) (endpoint.Destination, error) {
	s := &udpSink{out: out}
	s.udpEnd = udpEnd{
		owner: out.Owner, address: out.Address, network: out.Network, log: out.Log, health: &out.Health, broken: fault.NewLasting(out.Log, "unable to send"),
		bind: s.bindFor, awaitDevice: out.AwaitDevice,
	}
	s.receivers = newReceivers(s)
	var err error
	if out.Address.BySubscription(address.AsOutput) {
		err = s.openServer()
	} else {
		err = s.open(calling)
	}
	if err != nil {
		return nil, err
	}
	var abilities endpoint.OutputAbilities
	if s.receivers != nil {
		s.receivers.inherit()
		s.receivers.listen()
		abilities = endpoint.OutputAbilities{Clients: s.receivers.subscribers, TwoWay: s.receivers.currentStats, StopLingering: s.receivers.hurry}
	}
	if out.Address.BySubscription(address.AsOutput) {
		abilities.Connected, abilities.LocalAddr = s.receivers.joined, s.localAddr
	}
	var last endpoint.Sink = s
	if !out.Address.Spreading.IsZero() {
		last = newSpreadSink(s)
	}
	s.queue = endpoint.NewQueued(out, last, abilities)
	return s.queue, nil
}

func (s *udpSink) bindFor(path udpPath) (*net.UDPConn, error) {
	return s.dial(path, func(conn *net.UDPConn) error { return s.setUp(conn, path) })
}

func (s *udpSink) setUp(conn *net.UDPConn, path udpPath) error {
	a, host := s.address, path.host
	if err := s.mark(conn, host); err != nil {
		return err
	}
	if s.receivers != nil {
		s.tuned(askForDestinations(conn))
	}
	s.room.Store(int64(path.room()))
	if !host.IsMulticast() {
		return nil
	}
	if path.nic.Device != nil {
		if err := multicasterOf(conn, host).SetMulticastInterface(path.nic.Device); err != nil {
			return fmt.Errorf("interface: %w", err)
		}
	}
	ttl := a.TTL.Or(1)
	note := map[int]string{0: ", which stays on this host", 1: ", which stops at the first router (set ttl= to go further)"}[ttl]
	s.log.Info(fmt.Sprintf("multicast on %s with TTL %d%s", path.describeNIC(), ttl, note))
	return nil
}

// room returns the largest datagram that fits the path's interface, or zero.
func (p udpPath) room() int {
	const headers4, headers6 = 20 + 8, 40 + 8
	device := p.nic.Device
	if device == nil {
		device = sock.RoutedNIC(p.host).Device
	}
	switch {
	case device == nil:
		return 0
	case p.host.Is4():
		return device.MTU - headers4
	default:
		return device.MTU - headers6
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

func (s *udpSink) Write(b endpoint.Burst) error {
	if !s.address.PFT && len(b.Bytes) > address.DefaultDatagram && !s.warnedOfSize {
		s.warnedOfSize = true
		s.log.Warn(fmt.Sprintf("an AF packet of %d bytes may not fit the link, and is lost whole if one IP fragment is: use dcp.udp.pft", len(b.Bytes)))
	}
	s.writer.behind = s.out.Drop && s.queue.Backlog() > endpoint.WaitingQueue
	s.units = s.units[:0]
	for unit := range slices.Chunk(b.Bytes, endpoint.UnitSize(b)) {
		s.units = append(s.units, unit)
	}
	if !s.send(s.units) {
		return endpoint.ErrNotSent
	}
	return nil
}

func (s *udpSink) warnOfSplitting(units [][]byte) {
	room := int(s.room.Load())
	i := slices.IndexFunc(units, func(unit []byte) bool { return len(unit) > room })
	if room == 0 || i < 0 || s.warnedOfSize {
		return
	}
	s.room.Store(0)
	remedy := "use dcp.udp.pft with"
	if s.address.PFT {
		remedy = "set"
	}
	s.log.Warn(fmt.Sprintf("the interface's MTU leaves room for %d bytes; IP splits a datagram of %d, which is lost if one piece is: %s maxpaklen=%[1]d", room, len(units[i]), remedy))
}

// send gives each unit to the output's peer, and reports whether all went.
func (s *udpSink) send(units [][]byte) bool {
	s.warnOfSplitting(units)
	if s.receivers != nil {
		if members := s.receivers.record(units); s.receivers.server != nil {
			return s.sendToSubscribers(members, units)
		}
	}
	for socket := s.socket.Load(); socket != nil; socket = s.socket.Load() {
		switch err := s.writer.Write(socket, route{peer: s.peerOf(socket)}, units); {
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

func (s *udpSink) Flush() error { return nil }

func (s *udpSink) Close() error {
	if s.receivers != nil {
		return s.receivers.Close()
	}
	return s.udpEnd.Close()
}

// Write returns the last error. The units behind a failed one are still sent,
// since FEC may make up for it.
func (w *datagramWriter) Write(socket *udpSocket, to route, units [][]byte) (failure error) {
	for len(units) > 0 {
		n, err := w.writeSome(socket, to, units)
		if err != nil {
			failure = err
		}
		units = units[max(n, 1):]
	}
	return failure
}
