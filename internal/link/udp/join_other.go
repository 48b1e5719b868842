//go:build !windows

package udp

import (
	"net"
	"net/netip"
)

func joinSource(conn *net.UDPConn, device *net.Interface, group, source netip.Addr) error {
	return multicasterOf(conn, group).JoinSourceSpecificGroup(device, &net.UDPAddr{IP: group.AsSlice()}, &net.UDPAddr{IP: source.AsSlice()})
}
