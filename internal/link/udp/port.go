package udp

import (
	"errors"
	"net"
	"net/netip"
	"sync"

	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"
)

// A Port lends the cheap ways of reading and writing to a protocol that has its own socket.
type Port struct {
	socket *udpSocket

	mu     sync.Mutex
	writer datagramWriter
}

// NewPort leaves the closing of conn to the caller.
func NewPort(conn *net.UDPConn) *Port {
	return &Port{socket: &udpSocket{udpConn: conn, batcher: ipv4.NewPacketConn(conn)}}
}

// ReadEach calls handle for each datagram, cut to size, and its control message, until the socket is closed.
func (p *Port) ReadEach(size int, handle func(peer netip.AddrPort, datagram, control []byte)) {
	messages := newMessages(batchSize, size)
	read, err := newDatagramReader(p.socket, messages)
	if err != nil {
		return // it has been closed
	}
	for {
		n, err := read()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue // it is about one datagram
		}
		for i := range messages[:n] {
			m := &messages[i]
			handle(sock.AddrPort(m.Addr), m.Buffers[0][:m.N], m.OOB[:m.NN])
		}
	}
}

// Offer sends a datagram. control is nil, or sets the source address. On Linux it fails rather
// than wait for a full interface.
func (p *Port) Offer(peer netip.AddrPort, control, datagram []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.writer.offer(p.socket, route{peer, control}, datagram)
}
