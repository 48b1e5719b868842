package sock

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// RoutedNIC returns the interface that the routing table gives a host, if any. It asks
// the table itself, since a route's source address may be another interface's.
func RoutedNIC(host netip.Addr) NIC {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return NIC{}
	}
	defer func() { _ = unix.Close(fd) }() // nothing waits in it
	if _, err := unix.Write(fd, routeRequest(host)); err != nil {
		return NIC{}
	}
	answer := make([]byte, os.Getpagesize())
	n, _ := unix.Read(fd, answer) // the kernel answers within the write
	messages, _ := syscall.ParseNetlinkMessage(answer[:max(n, 0)])
	for _, message := range messages {
		attributes, _ := syscall.ParseNetlinkRouteAttr(&message) // a refusal has none
		for _, attribute := range attributes {
			if attribute.Attr.Type == unix.RTA_OIF {
				device, _ := net.InterfaceByIndex(int(binary.NativeEndian.Uint32(attribute.Value)))
				return NIC{Device: device}
			}
		}
	}
	return NIC{}
}

func routeRequest(host netip.Addr) []byte {
	destination := host.AsSlice()
	var request struct {
		Header    unix.NlMsghdr
		Route     unix.RtMsg
		Attribute unix.RtAttr
	}
	request.Header = unix.NlMsghdr{Len: uint32(binary.Size(request) + len(destination)), Type: unix.RTM_GETROUTE, Flags: unix.NLM_F_REQUEST}
	request.Route = unix.RtMsg{Family: unix.AF_INET6, Dst_len: uint8(host.BitLen())}
	if host.Is4() {
		request.Route.Family = unix.AF_INET
	}
	request.Attribute = unix.RtAttr{Len: uint16(unix.SizeofRtAttr + len(destination)), Type: unix.RTA_DST}
	head, _ := binary.Append(nil, binary.NativeEndian, request) // its size is fixed
	return append(head, destination...)
}
