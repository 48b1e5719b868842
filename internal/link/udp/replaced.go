package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"
)

// A udpConn is a [net.UDPConn], or a packetConn in its place.
type udpConn interface {
	net.PacketConn
	ReadMsgUDPAddrPort(b, control []byte) (n, controlBytes, flags int, peer netip.AddrPort, err error)
	WriteMsgUDPAddrPort(b, control []byte, peer netip.AddrPort) (n, controlBytes int, err error)
	WriteToUDPAddrPort(b []byte, peer netip.AddrPort) (int, error)
}

// A packetConn is a socket of a Network. It has no control messages.
type packetConn struct {
	net.PacketConn
	// came is when the datagram that was read last arrived, if the socket tells.
	came time.Time
}

func (c *packetConn) ReadFrom(b []byte) (n int, from net.Addr, err error) {
	timed, ok := c.PacketConn.(endpoint.TimedReader)
	if !ok {
		return c.PacketConn.ReadFrom(b)
	}
	n, from, c.came, err = timed.ReadFromWithTime(b)
	return n, from, err
}

func (c *packetConn) ReadMsgUDPAddrPort(b, _ []byte) (n, controlBytes, flags int, peer netip.AddrPort, err error) {
	n, from, err := c.ReadFrom(b)
	return n, 0, 0, sock.AddrPort(from), err
}

func (c *packetConn) WriteMsgUDPAddrPort(b, _ []byte, peer netip.AddrPort) (n, controlBytes int, err error) {
	n, err = c.WriteToUDPAddrPort(b, peer)
	return n, 0, err
}

func (c *packetConn) WriteToUDPAddrPort(b []byte, peer netip.AddrPort) (int, error) {
	return c.WriteTo(b, net.UDPAddrFromAddrPort(peer))
}

// key names the end's socket for the next program, which finds it set up.
func (e *udpEnd) key(path udpPath) string {
	return fmt.Sprintf("%s: udp %s at %s, listens %t", e.owner, e.address.String(), path.host, e.listens)
}

// openSocket opens the end's socket, on its Network if it has one.
func (e *udpEnd) openSocket(path udpPath) (*udpSocket, error) {
	if e.network == nil {
		if conn := handover.UDP(e.key(path)); conn != nil {
			if e.listens {
				e.log.Info("listening on " + sock.AddrPort(conn.LocalAddr()).String())
			}
			return &udpSocket{conn, path, ipv4.NewPacketConn(conn)}, nil
		}
		conn, err := e.bind(path)
		if err != nil {
			return nil, err
		}
		return &udpSocket{conn, path, ipv4.NewPacketConn(conn)}, nil
	}
	if path.host.IsMulticast() {
		return nil, errors.New("multicast needs the system's network")
	}
	local := netip.AddrPortFrom(netip.Addr{}, e.address.Src.Value)
	if e.listens {
		local = netip.AddrPortFrom(path.host, e.address.Dst.Value)
	}
	conn, err := e.network.ListenUDP(local)
	if err != nil {
		return nil, err
	}
	return &udpSocket{udpConn: &packetConn{PacketConn: conn}, udpPath: path}, nil
}

// singleReader is newDatagramReader for a socket that has no batches.
func singleReader(socket *udpSocket, messages []ipv4.Message) func() (int, error) {
	return func() (_ int, err error) {
		messages[0].N, messages[0].Addr, err = socket.ReadFrom(messages[0].Buffers[0])
		return 1, err
	}
}
