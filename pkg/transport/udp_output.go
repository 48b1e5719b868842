package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
)

// A udpSink's socket is not connected. On a connected one, every second write
// would fail and send nothing while the receiver is down.
type udpSink struct {
	out  *Output
	conn *net.UDPConn
	dest netip.AddrPort

	warnedOfSize bool
	errors       fault.Throttle
}

func openUDPSink(out *Output) (sink, error) {
	a := out.address
	host, err := resolve(a.target)
	if err != nil {
		return nil, err
	}
	via, err := findNIC(a.interfaceFor(host))
	if err != nil {
		return nil, err
	}
	s := &udpSink{out: out, dest: netip.AddrPortFrom(host, a.dst.value)}
	local, options := via.local(unspecifiedLike(host), canBindDevice), via.confine()
	if host.IsMulticast() {
		// In IPv4 the source would otherwise be 0.0.0.0 on an interface with no
		// route. IPv6 picks the address whose scope fits the group.
		local, options = via.local(unspecifiedLike(host), host.Is6()), socketOptions{}
	}
	if local.Is4() != host.Is4() {
		return nil, errors.New("interface and host are of different IP versions")
	}
	if s.conn, err = bindUDP(local, a.src.value, options); err != nil {
		return nil, err
	}
	if err := s.setUp(via); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *udpSink) setUp(via nic) error {
	a, host := s.out.address, s.dest.Addr()
	if err := setDSCP(s.conn, host, a.dscp); err != nil {
		return err
	}
	if a.ttl.set {
		if err := s.setTTL(a.ttl.value); err != nil {
			return fmt.Errorf("ttl: %w", err)
		}
	}
	if !host.IsMulticast() {
		return nil
	}
	if via.device != nil {
		if err := multicasterOf(s.conn, host).SetMulticastInterface(via.device); err != nil {
			return fmt.Errorf("interface: %w", err)
		}
	}
	ttl := a.ttl.or(1)
	note := map[int]string{0: ", which stays on this host", 1: ", which stops at the first router (set ttl= to go further)"}[ttl]
	s.out.log.Info(fmt.Sprintf("multicast on %s with TTL %d%s", describeNIC(via, host), ttl, note))
	return nil
}

func (s *udpSink) setTTL(ttl int) error {
	switch host := s.dest.Addr(); {
	case host.Is4() && host.IsMulticast():
		return ipv4.NewPacketConn(s.conn).SetMulticastTTL(ttl)
	case host.Is4():
		return ipv4.NewPacketConn(s.conn).SetTTL(max(ttl, 1)) // unicast has no TTL 0
	case host.IsMulticast():
		return ipv6.NewPacketConn(s.conn).SetMulticastHopLimit(ttl)
	default:
		return ipv6.NewPacketConn(s.conn).SetHopLimit(ttl)
	}
}

func setDSCP(conn net.Conn, peer netip.Addr, dscp optional[int]) (err error) {
	switch {
	case !dscp.set:
	case peer.Is4():
		err = ipv4.NewConn(conn).SetTOS(dscp.value << 2)
	default:
		err = ipv6.NewConn(conn).SetTrafficClass(dscp.value << 2)
	}
	if err != nil {
		return fmt.Errorf("dscp: %w", err)
	}
	return nil
}

// describeNIC names the interface that a group is sent or joined on.
func describeNIC(given nic, group netip.Addr) string {
	if given.device != nil {
		return "interface " + given.device.Name
	}
	// Connecting a UDP socket asks the routing table, and sends nothing.
	if probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, 9))); err == nil {
		defer func() { _ = probe.Close() }() // it was never used
		if routed, err := findNIC(addrPort(probe.LocalAddr()).Addr().String()); err == nil {
			return "interface " + routed.device.Name + " (chosen by the routing table)"
		}
	}
	return "the routing table's choice of interface (set interface= to be sure)"
}

func (s *udpSink) write(b Burst) error {
	if !s.out.address.pft && len(b.Bytes) > defaultDatagram && !s.warnedOfSize {
		s.warnedOfSize = true
		s.out.log.Warn(fmt.Sprintf("an AF packet of %d bytes may not fit the link, and is lost whole if one IP fragment is: use dcp.udp.pft", len(b.Bytes)))
	}
	var failure error
	for unit := range slices.Chunk(b.Bytes, b.unitSize()) {
		// The rest is still sent, since FEC may make up for this one.
		if _, err := s.conn.WriteToUDPAddrPort(unit, s.dest); err != nil {
			failure = err
		}
	}
	if failure == nil {
		return nil
	}
	if s.errors.Allow() {
		s.out.log.Warn("cannot send: " + failure.Error())
	}
	return errNotSent
}

func (s *udpSink) flush() error { return nil }
func (s *udpSink) close() error { return s.conn.Close() }
