package srt

import (
	"net"
	"net/netip"

	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/srt/protocol"
	"github.com/dcp/dcp/internal/link/udp"
)

// socketBuffer takes the burst of a whole window, if the system grants it.
const socketBuffer = 8 << 20

// A socket is the UDP port of a caller, or of a listener and all its connections.
type socket struct {
	*net.UDPConn
	port *udp.Port
}

// openSocket binds a port that no other listener can share.
func (e *end) openSocket(ip netip.Addr, port uint16) (socket, error) {
	conn, err := sock.ListenUDP(ip, port, sock.SocketOptions{})
	if err != nil {
		return socket{}, err
	}
	// With small buffers a burst is lost in part, and sent again.
	_, _ = sock.SetReceiveBuffer(conn, socketBuffer)
	_ = conn.SetWriteBuffer(socketBuffer)
	local := sock.AddrPort(conn.LocalAddr()).Addr()
	if !ip.IsValid() && local.Is6() {
		// The socket takes IPv4 too. Not every system can mark that.
		_ = sock.SetDSCP(conn, netip.IPv4Unspecified(), e.address.DSCP)
	}
	err = sock.SetDSCP(conn, local, e.address.DSCP)
	if err != nil {
		e.log.Warn(err.Error())
	}
	return socket{conn, udp.NewPort(conn)}, nil
}

// transmitTo returns the way to a peer. control is nil, or sets the source address.
//
// A datagram that cannot be sent is lost like any other, and failed is told why. On Linux that
// includes one for a full interface: waiting would delay the stream without bound, and
// hold up the socket's other connections.
func (s socket) transmitTo(peer netip.AddrPort, control []byte, failed func(error)) protocol.Transmit {
	return func(datagram []byte) {
		if err := s.port.Offer(peer, control, datagram); err != nil && failed != nil {
			failed(err)
		}
	}
}

// readEach calls handle for each datagram, and its control message, until the socket is closed.
func (s socket) readEach(handle func(peer netip.AddrPort, datagram, control []byte)) {
	s.port.ReadEach(protocol.MaxDatagram+1, handle) // the byte to spare shows a datagram that is too large
}
