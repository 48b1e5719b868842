package endpoint

import (
	"context"
	"net"
	"net/netip"
	"time"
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

// A TimedReader is a UDP socket of a [Network] that tells when each datagram arrived, as
// the kernel does for one that has waited to be read.
type TimedReader interface {
	ReadFromWithTime(b []byte) (n int, from net.Addr, arrived time.Time, err error)
}
