package udp

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"time"

	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A route leads back to a peer. On a host with several addresses, an answer has
// to come from the one that the peer sent to, or a NAT would drop it.
type route struct {
	peer netip.AddrPort
	// control is the control message that sets the source address, if needed.
	control []byte
}

// askForDestinations makes a socket on a wildcard address tell what routeBack needs.
func askForDestinations(conn *net.UDPConn) error {
	switch local := sock.AddrPort(conn.LocalAddr()).Addr(); {
	case runtime.GOOS != "linux" || !local.IsUnspecified():
		return nil
	case local.Is4():
		return ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	default:
		return ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
}

// routeBack takes the control message that came with a peer's datagram.
func routeBack(peer netip.AddrPort, received []byte) route {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	if len(received) == 0 || v4.Parse(received) != nil || v6.Parse(received) != nil {
		return route{peer: peer}
	}
	local := v4.Dst
	if local == nil {
		local = v6.Dst
	}
	switch {
	case local == nil || local.IsMulticast():
		return route{peer: peer}
	case peer.Addr().Is4():
		return route{peer, (&ipv4.ControlMessage{Src: local}).Marshal()}
	default:
		return route{peer, (&ipv6.ControlMessage{Src: local}).Marshal()}
	}
}

func (r route) send(conn udpConn, datagram []byte) error {
	if r.control != nil {
		// It fails for an address that has gone, or that was a broadcast.
		if _, _, err := conn.WriteMsgUDPAddrPort(datagram, r.control, r.peer); err == nil {
			return nil
		}
	}
	_, err := conn.WriteToUDPAddrPort(datagram, r.peer)
	return err
}

// readEach calls handle for each datagram until the socket is closed.
func readEach(conn udpConn, handle func(datagram, received []byte, peer netip.AddrPort)) {
	buffer, received := make([]byte, maxDatagram), make([]byte, controlSize)
	for {
		n, controlBytes, _, peer, err := conn.ReadMsgUDPAddrPort(buffer, received)
		switch {
		case err == nil:
			handle(buffer[:n], received[:controlBytes], netip.AddrPortFrom(peer.Addr().Unmap(), peer.Port()))
		case errors.Is(err, net.ErrClosed):
			return
		default:
			time.Sleep(drainPause) // the way back is optional, so it never ends the stream
		}
	}
}
