package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// maxWriteBatch is how many datagrams go in one system call.
const maxWriteBatch = 64

// A datagramWriter sends several datagrams with one sendmmsg. One goroutine uses it.
type datagramWriter struct {
	// behind says that the output is falling behind, so that every saving counts.
	behind bool

	socket     *udpSocket
	canSegment bool
	raw        syscall.RawConn
	try        func(fd uintptr) bool

	name    sockaddr
	headers [maxWriteBatch]mmsghdr
	vectors [maxWriteBatch]unix.Iovec
	call    mmsgCall
	segment segmentControl
}

// writeSome sends at least one of the units, unless it fails.
func (w *datagramWriter) writeSome(socket *udpSocket, to route, units [][]byte) (n int, err error) {
	system, ok := socket.udpConn.(*net.UDPConn)
	if !ok || to.peer.Addr().Zone() != "" {
		return 1, to.send(socket.udpConn, units[0]) // package net knows the zones, and a Network has no batches
	}
	if w.socket != socket {
		w.raw, err = system.SyscallConn()
		if err != nil {
			return 0, err
		}
		w.socket, w.try, w.canSegment = socket, w.call.try, knowsSegments(w.raw)
	}
	units, nameSize := units[:min(len(units), maxWriteBatch)], w.name.set(to.peer)
	for i, unit := range units {
		w.vectors[i].Base = unsafe.SliceData(unit)
		w.vectors[i].SetLen(len(unit))
		w.headers[i].Msghdr = unix.Msghdr{Name: &w.name[0], Namelen: nameSize, Iov: &w.vectors[i], Iovlen: 1, Control: unsafe.SliceData(to.control)}
		w.headers[i].SetControllen(len(to.control))
	}
	if n := segments(units); n > 1 && w.behind && w.canSegment && len(to.control) == 0 {
		single := w.headers[0]
		w.segment.attach(&w.headers[0].Msghdr, n, len(units[0]))
		if _, err := w.send(1); err == nil {
			return n, nil
		}
		// The route or the device may not allow it. If all else fails too, it is not at fault.
		w.headers[0] = single
		n, err := w.send(len(units))
		w.canSegment = err != nil
		return n, err
	}
	return w.send(len(units))
}

// offer is for a writer that never waits.
func (w *datagramWriter) offer(socket *udpSocket, to route, datagram []byte) (err error) {
	w.call.impatient = true
	if to.peer.Addr().Zone() == "" {
		_, err = w.writeSome(socket, to, [][]byte{datagram})
	} else {
		message := ipv4.Message{Buffers: [][]byte{datagram}, OOB: to.control, Addr: net.UDPAddrFromAddrPort(to.peer)}
		_, err = socket.batcher.WriteBatch([]ipv4.Message{message}, unix.MSG_DONTWAIT)
	}
	return err
}

func (w *datagramWriter) send(messages int) (int, error) {
	w.call.number, w.call.headers = unix.SYS_SENDMMSG, w.headers[:messages]
	if err := w.raw.Write(w.try); err != nil {
		return 0, err
	}
	if w.call.errno != 0 {
		return 0, os.NewSyscallError("sendmmsg", w.call.errno)
	}
	return w.call.count, nil
}

// A segmentControl asks the kernel to cut one message into datagrams, which spares
// them most of the way through it. This host's filters, queues and captures then
// see them as one, so it is only for an output that would otherwise drop packets.
type segmentControl struct {
	unix.Cmsghdr
	size uint16
}

func (c *segmentControl) attach(h *unix.Msghdr, count, size int) {
	c.Level, c.Type, c.size = unix.SOL_UDP, unix.UDP_SEGMENT, uint16(size)
	c.SetLen(unix.CmsgLen(int(unsafe.Sizeof(c.size))))
	h.Control = (*byte)(unsafe.Pointer(c))
	h.SetControllen(int(unsafe.Sizeof(*c)))
	h.SetIovlen(count)
}

// knowsSegments is false before Linux 4.18, which would send one huge datagram.
func knowsSegments(socket syscall.RawConn) (knows bool) {
	return socket.Control(func(fd uintptr) {
		_, err := unix.GetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT)
		knows = err == nil
	}) == nil && knows
}

// segments returns how many of the first units have one size and fit one message.
func segments(units [][]byte) (n int) {
	const largestMessage = 65_000
	for n < len(units) && len(units[n]) == len(units[0]) && (n+1)*len(units[0]) <= largestMessage {
		n++
	}
	return n
}

// set encodes an address without a zone, and returns its size.
func (a *sockaddr) set(peer netip.AddrPort) uint32 {
	*a = sockaddr{}
	binary.BigEndian.PutUint16(a[2:], peer.Port())
	if ip := peer.Addr().Unmap(); ip.Is4() {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET)
		*(*[4]byte)(a[4:]) = ip.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
	*(*[16]byte)(a[8:]) = peer.Addr().As16()
	return unix.SizeofSockaddrInet6
}
