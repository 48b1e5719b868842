package udp

import (
	"encoding/binary"
	"net"
	"os"
	"strconv"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// maxKnownPeers is how many senders a reader keeps the decoded address of.
const maxKnownPeers = 256

// A datagramReader takes several datagrams with one recvmmsg.
type datagramReader struct {
	mmsgCall
	names []sockaddr
	peers map[sockaddr]*net.UDPAddr
	zones map[int]string // by the index of the interface
}

// newDatagramReader returns a function that waits for datagrams, puts them in
// messages and tells how many there are.
func newDatagramReader(socket *udpSocket, messages []ipv4.Message) (func() (int, error), error) {
	system, ok := socket.udpConn.(*net.UDPConn)
	if !ok {
		return singleReader(socket, messages), nil
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return nil, err
	}
	r := &datagramReader{
		mmsgCall: mmsgCall{number: unix.SYS_RECVMMSG, headers: make([]mmsghdr, len(messages))},
		names:    make([]sockaddr, len(messages)),
		peers:    map[sockaddr]*net.UDPAddr{}, zones: map[int]string{},
	}
	for i, m := range messages {
		h := &r.headers[i]
		h.Name, h.Namelen = &r.names[i][0], uint32(len(r.names[i]))
		h.Control, h.Iov, h.Iovlen = &m.OOB[0], &unix.Iovec{Base: &m.Buffers[0][0]}, 1
		h.SetControllen(len(m.OOB))
		h.Iov.SetLen(len(m.Buffers[0]))
	}
	try := r.try
	return func() (int, error) {
		if err := raw.Read(try); err != nil {
			return 0, err
		}
		if r.errno != 0 {
			return 0, os.NewSyscallError("recvmmsg", r.errno)
		}
		for i := range r.count {
			h, m := &r.headers[i], &messages[i]
			m.N, m.NN, m.Addr = int(h.size), int(h.Controllen), r.peer(&r.names[i])
			h.Namelen = uint32(len(r.names[i]))
			h.SetControllen(len(m.OOB))
		}
		return r.count, nil
	}, nil
}

// awaitDatagram returns when the socket has something to read, and takes nothing.
func awaitDatagram(socket *udpSocket) error {
	system, ok := socket.udpConn.(*net.UDPConn)
	if !ok {
		return nil
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(fd uintptr) bool {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return ready > 0 || err != nil
	})
}

func (r *datagramReader) peer(name *sockaddr) *net.UDPAddr {
	peer := r.peers[*name]
	if peer == nil {
		if len(r.peers) == maxKnownPeers {
			clear(r.peers)
		}
		peer = r.decode(*name)
		r.peers[*name] = peer
	}
	return peer
}

func (r *datagramReader) decode(a sockaddr) *net.UDPAddr {
	port := int(binary.BigEndian.Uint16(a[2:]))
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		return &net.UDPAddr{IP: a[4:8], Port: port}
	}
	return &net.UDPAddr{IP: a[8:24], Port: port, Zone: r.zone(int(binary.NativeEndian.Uint32(a[24:])))}
}

func (r *datagramReader) zone(index int) string {
	if index != 0 && r.zones[index] == "" {
		r.zones[index] = strconv.Itoa(index)
		if device, err := net.InterfaceByIndex(index); err == nil {
			r.zones[index] = device.Name
		}
	}
	return r.zones[index]
}
