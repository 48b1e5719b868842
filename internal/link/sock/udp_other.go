//go:build !linux

package sock

import (
	"net"
	"net/netip"
)

// ListenUDP opens a UDP socket. For a group, these systems get the wildcard address.
func ListenUDP(ip netip.Addr, port uint16, options SocketOptions) (*net.UDPConn, error) {
	const sendBuffer = 256 << 10
	conn, err := listenUDP(ip, port, options.Control)
	if err == nil {
		// macOS refuses a datagram that is larger than this buffer, at first 9,216 bytes.
		_ = conn.SetWriteBuffer(sendBuffer) // a write that needs it reports it
	}
	return conn, err
}

// RoutedNIC returns the interface that the routing table gives a host, if any.
func RoutedNIC(host netip.Addr) NIC {
	// Connecting a UDP socket asks the routing table, and sends nothing.
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 9)))
	if err != nil {
		return NIC{}
	}
	defer func() { _ = probe.Close() }() // it was never used
	routed, _ := FindNIC(AddrPort(probe.LocalAddr()).Addr().String())
	return routed
}
