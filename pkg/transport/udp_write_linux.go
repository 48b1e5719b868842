package transport

import (
	"encoding/binary"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxWriteBatch is how many datagrams go in one system call.
const maxWriteBatch = 64

// A datagramWriter sends several datagrams with one sendmmsg. One goroutine uses it.
type datagramWriter struct {
	socket *udpSocket
	raw    syscall.RawConn
	try    func(fd uintptr) bool

	name    sockaddr
	headers [maxWriteBatch]mmsghdr
	vectors [maxWriteBatch]unix.Iovec
	call    mmsgCall
}

// writeSome sends at least one of the units, unless it fails.
func (w *datagramWriter) writeSome(socket *udpSocket, to route, units [][]byte) (n int, err error) {
	if to.peer.Addr().Zone() != "" {
		return 1, to.send(socket.UDPConn, units[0]) // package net knows the zones
	}
	if w.socket != socket {
		if w.raw, err = socket.SyscallConn(); err != nil {
			return 0, err
		}
		w.socket, w.try = socket, w.call.try
	}
	units, nameSize := units[:min(len(units), maxWriteBatch)], w.name.set(to.peer)
	for i, unit := range units {
		w.vectors[i].Base = unsafe.SliceData(unit)
		w.vectors[i].SetLen(len(unit))
		w.headers[i].Msghdr = unix.Msghdr{Name: &w.name[0], Namelen: nameSize, Iov: &w.vectors[i], Iovlen: 1, Control: unsafe.SliceData(to.control)}
		w.headers[i].SetControllen(len(to.control))
	}
	w.call = mmsgCall{number: unix.SYS_SENDMMSG, headers: w.headers[:len(units)]}
	if err := w.raw.Write(w.try); err != nil {
		return 0, err
	}
	if w.call.errno != 0 {
		return 0, os.NewSyscallError("sendmmsg", w.call.errno)
	}
	return w.call.count, nil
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
