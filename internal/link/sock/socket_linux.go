package sock

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CanBindDevice tells whether this system can keep a socket to one interface.
const CanBindDevice = true

func (o SocketOptions) apply(fd uintptr, network string) error {
	if strings.HasPrefix(network, "udp") {
		// By default a socket gets every group that any socket has joined on its
		// port. Each option fails on the other IP version and on old kernels, and
		// the reader checks each datagram's destination anyway.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
		// A router must split what it cannot pass: it tells no multicast sender, and on
		// a one-way link it cannot tell any.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
	}
	if o.Device != "" {
		if err := unix.BindToDevice(int(fd), o.Device); err != nil {
			return fmt.Errorf("binding to %s: %w", o.Device, err)
		}
	}
	if o.ReusePort {
		return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	}
	return nil
}

// withDescriptor calls use with the descriptor of a socket. One of a Network has
// none, and is left alone.
func withDescriptor(conn io.Closer, use func(fd int) error) error {
	system, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) { err = use(int(fd)) })
	return cmp.Or(controlErr, err)
}

// SetReceiveBuffer returns the size that the kernel granted.
func SetReceiveBuffer(conn *net.UDPConn, size int) (granted int, err error) {
	err = withDescriptor(conn, func(fd int) (err error) {
		// Only CAP_NET_ADMIN can pass net.core.rmem_max.
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size)
		if err != nil {
			err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
		}
		if err == nil {
			granted, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		}
		return err
	})
	return granted / 2, err // Linux reports double
}

// KernelDrops returns how many datagrams a socket has turned away. SO_RXQ_OVFL
// would tell only when a later datagram gets in.
func KernelDrops(conn net.PacketConn) (drops uint32, known bool) {
	var info [unix.SK_MEMINFO_VARS]uint32
	err := withDescriptor(conn, func(fd int) error {
		size := uint32(unsafe.Sizeof(info))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	})
	return info[unix.SK_MEMINFO_DROPS], err == nil
}

// Unacknowledged returns how many written bytes a TCP peer has yet to confirm.
func Unacknowledged(conn net.Conn) (bytes int, known bool) {
	err := withDescriptor(conn, func(fd int) (err error) {
		bytes, err = unix.IoctlGetInt(fd, unix.SIOCOUTQ)
		return err
	})
	return bytes, err == nil
}

// RefusedFor returns how long a TCP peer has had no room for bytes that wait.
func RefusedFor(conn net.Conn) (d time.Duration) {
	_ = withDescriptor(conn, func(fd int) error { // if it cannot be told, it is zero
		info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		if err == nil && info.Notsent_bytes > 0 && info.Unacked == 0 {
			d = time.Duration(info.Last_data_sent) * time.Millisecond
		}
		return err
	})
	return d
}

// SetUserTimeout ends a connection whose peer confirms nothing for that long.
// Zero leaves it to the system, which takes about a quarter of an hour.
func SetUserTimeout(conn net.Conn, d time.Duration) error {
	return withDescriptor(conn, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(d.Milliseconds()))
	})
}
