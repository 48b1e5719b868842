package srt

import (
	"errors"
	"net"
	"net/netip"
	"runtime"

	"golang.org/x/net/ipv4"

	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/srt/protocol"
)

const (
	// socketBuffer takes the burst of a whole window, if the system grants it.
	socketBuffer = 8 << 20
	// dontWait is Linux's MSG_DONTWAIT.
	dontWait = 0x40
	// controlSize holds the control message with a datagram's destination.
	controlSize = 128
)

// A socket is the UDP port of a caller, or of a listener and all its connections.
type socket struct {
	*net.UDPConn
	batches *ipv4.PacketConn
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
	return socket{conn, ipv4.NewPacketConn(conn)}, nil
}

// transmitTo returns the way to a peer. control is nil, or sets the source address.
//
// A datagram that cannot be sent is lost like any other, and failed is told why. On Linux that
// includes one for a full interface: waiting would delay the stream without bound, and
// hold up the socket's other connections.
func (s socket) transmitTo(peer netip.AddrPort, control []byte, failed func(error)) protocol.Transmit {
	batch := []ipv4.Message{{Buffers: make([][]byte, 1), OOB: control, Addr: net.UDPAddrFromAddrPort(peer)}}
	return func(datagram []byte) {
		var err error
		if runtime.GOOS == "linux" {
			batch[0].Buffers[0] = datagram
			_, err = s.batches.WriteBatch(batch, dontWait)
		} else {
			_, err = s.WriteToUDPAddrPort(datagram, peer)
		}
		if err != nil && failed != nil {
			failed(err)
		}
	}
}

// readEach calls handle for each datagram, and its control message, until the socket is closed.
func (s socket) readEach(handle func(peer netip.AddrPort, datagram, control []byte)) {
	// The byte to spare shows a datagram that is too large.
	buffer, control := make([]byte, protocol.MaxDatagram+1), make([]byte, controlSize)
	for {
		n, controlBytes, _, peer, err := s.ReadMsgUDPAddrPort(buffer, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// Any other error is about one datagram.
		if err == nil {
			handle(netip.AddrPortFrom(peer.Addr().Unmap(), peer.Port()), buffer[:n], control[:controlBytes])
		}
	}
}
