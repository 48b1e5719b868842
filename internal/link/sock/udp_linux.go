package sock

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// ListenUDP opens a UDP socket. A group is bound by its own address, so that it takes
// nobody's unicast. A wildcard address shares its port with groups, and nothing else.
//
// A later group gets in by SO_REUSEPORT, which holds only among one user's sockets.
// SO_REUSEADDR would let any program take the stream, so it does not stay on.
func ListenUDP(ip netip.Addr, port uint16, options SocketOptions) (*net.UDPConn, error) {
	if ip.IsMulticast() && (ip.Is4() || options.Scope != 0) {
		return listenToGroup(ip, port, options)
	}
	conn, err := listenUDP(ip, port, options.Control)
	if port == 0 || ip.IsValid() && !ip.IsUnspecified() {
		return conn, err
	}
	if errors.Is(err, unix.EADDRINUSE) && onlyGroupsHold(port, options) {
		options.ReusePort = true
		conn, err = listenUDP(ip, port, options.Control)
	}
	if err != nil {
		return nil, err
	}
	_ = withDescriptor(conn, func(fd int) error { // if it fails, a group's input reports it
		return cmp.Or(setOption(fd, unix.SO_REUSEADDR, 0), setOption(fd, unix.SO_REUSEPORT, 1))
	})
	return conn, nil
}

func setOption(fd, option, value int) error {
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, value)
}

// onlyGroupsHold reports whether a port is free on each of this host's addresses.
func onlyGroupsHold(port uint16, options SocketOptions) bool {
	devices, _ := net.Interfaces() // without them, nothing is shown to be free
	free := false
	for _, device := range devices {
		for _, ip := range addressesOf(&device) {
			probe, err := listenUDP(NIC{&device, ip}.Local(ip, CanBindDevice), port, options.Control)
			if errors.Is(err, unix.EADDRINUSE) {
				return false
			}
			if err == nil {
				free = true
				_ = probe.Close() // it was never used
			}
		}
	}
	return free
}

func listenToGroup(group netip.Addr, port uint16, options SocketOptions) (*net.UDPConn, error) {
	family, local := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: int(port), Addr: group.As16(), ZoneId: uint32(options.Scope)})
	if group.Is4() {
		family, local = unix.AF_INET, &unix.SockaddrInet4{Port: int(port), Addr: group.As4()}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), "group")
	defer func() { _ = file.Close() }() // the result has a copy
	options.ReusePort = true
	// If SO_REUSEPORT stayed on, the kernel could hand a datagram to the same group's
	// socket on another interface.
	err = cmp.Or(options.apply(uintptr(fd), "udp"), setOption(fd, unix.SO_REUSEPORT, 1), unix.Bind(fd, local), setOption(fd, unix.SO_REUSEPORT, 0))
	if err != nil {
		return nil, fmt.Errorf("listen udp %s: %w", netip.AddrPortFrom(group, port), err)
	}
	conn, err := net.FilePacketConn(file)
	udp, _ := conn.(*net.UDPConn)
	return udp, err
}
