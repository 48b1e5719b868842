package udp

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// A sockaddr is a sockaddr_in or a sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

// An mmsgCall is a call of recvmmsg or sendmmsg, and its result. The batch calls
// of x/net allocate for every datagram that they read, and wake the runtime's
// monitor thread, which costs a slow stream more than its datagrams do.
type mmsgCall struct {
	number  uintptr
	headers []mmsghdr
	// impatient takes a socket that is not ready for an error.
	impatient bool
	count     int
	errno     unix.Errno
}

// try reports false if the socket is not ready. It never blocks, so the
// scheduler need not know of it.
func (c *mmsgCall) try(fd uintptr) bool {
	for {
		n, _, errno := unix.RawSyscall6(c.number, fd, uintptr(unsafe.Pointer(&c.headers[0])), uintptr(len(c.headers)), unix.MSG_DONTWAIT, 0, 0)
		c.count, c.errno = int(n), errno
		if errno != unix.EINTR {
			return errno != unix.EAGAIN || c.impatient
		}
	}
}
