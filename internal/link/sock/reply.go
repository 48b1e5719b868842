package sock

import (
	"net"
	"net/netip"
	"runtime"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// AskForDestinations makes a socket on a wildcard address tell what ReplyControl needs.
func AskForDestinations(conn *net.UDPConn) error {
	switch local := AddrPort(conn.LocalAddr()).Addr(); {
	case runtime.GOOS != "linux" || !local.IsUnspecified():
		return nil
	case local.Is4():
		return ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	default:
		return ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
}

// ReplyControl takes the control message that came with a peer's datagram, and returns the
// one for an answer, or nil. On a host with several addresses, an answer has to come from
// the one that the peer sent to, or a NAT would drop it.
func ReplyControl(peer netip.AddrPort, received []byte) []byte {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	if len(received) == 0 || v4.Parse(received) != nil || v6.Parse(received) != nil {
		return nil
	}
	local := v4.Dst
	if local == nil {
		local = v6.Dst
	}
	switch {
	case local == nil || local.IsMulticast():
		return nil
	case peer.Addr().Is4():
		return (&ipv4.ControlMessage{Src: local}).Marshal()
	default:
		return (&ipv6.ControlMessage{Src: local}).Marshal()
	}
}
