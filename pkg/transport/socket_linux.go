package transport

import (
	"fmt"
	"net"
	"strings"

	"golang.org/x/sys/unix"
)

const canBindDevice = true

func (o socketOptions) apply(fd uintptr, network string) error {
	if strings.HasPrefix(network, "udp") {
		// By default a socket gets every group that any socket has joined on its
		// port. Each option fails on the other IP version and on old kernels, and
		// the reader checks each datagram's destination anyway.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
	}
	if o.device != "" {
		if err := unix.BindToDevice(int(fd), o.device); err != nil {
			return fmt.Errorf("binding to %s: %w", o.device, err)
		}
	}
	if o.reusePort {
		return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	}
	return nil
}

// setReceiveBuffer returns the size that the kernel granted.
func setReceiveBuffer(conn *net.UDPConn, size int) (granted int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		// Only CAP_NET_ADMIN can pass net.core.rmem_max.
		if err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size); err != nil {
			err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, size)
		}
		if err == nil {
			granted, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
		}
	})
	if controlErr != nil {
		return 0, controlErr
	}
	return granted / 2, err // Linux reports double
}

// unacknowledged returns how many written bytes a TCP peer has yet to confirm.
func unacknowledged(conn net.Conn) (bytes int, known bool) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { // on a closed socket it stays unknown
				bytes, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
				known = err == nil
			})
		}
	}
	return bytes, known
}
