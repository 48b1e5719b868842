package udp

import (
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// askForArrivalTimes has the kernel say when each datagram came.
func askForArrivalTimes(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) })
	if closed != nil {
		return closed
	}
	return err
}

// cutArrivalTime takes the time off a datagram's control messages, where it comes first.
// It is zero if there is none.
func cutArrivalTime(control []byte) (at time.Time, rest []byte) {
	if len(control) < unix.SizeofCmsghdr {
		return time.Time{}, control
	}
	header, data, rest, err := unix.ParseOneSocketControlMessage(control)
	if err != nil || header.Level != unix.SOL_SOCKET || header.Type != unix.SCM_TIMESTAMPNS || len(data) < int(unsafe.Sizeof(unix.Timespec{})) {
		return time.Time{}, control
	}
	return time.Unix((*unix.Timespec)(unsafe.Pointer(&data[0])).Unix()), rest
}
