package endpoint

import (
	"context"
	"net"
	"net/netip"
)

// A Network stands in for the system's sockets, as in a simulation or a tunnel. It
// carries unicast only, and is not told of socket options such as ttl= or dscp=.
// The addresses of its sockets are [net.UDPAddr] and [net.TCPAddr].
type Network interface {
	// ListenUDP and ListenTCP bind a port. An invalid IP address stands for all of
	// the host's, and port 0 for any.
	ListenUDP(local netip.AddrPort) (net.PacketConn, error)
	ListenTCP(local netip.AddrPort) (net.Listener, error)
	// DialTCP connects to "host:port".
	DialTCP(ctx context.Context, address string) (net.Conn, error)
}
