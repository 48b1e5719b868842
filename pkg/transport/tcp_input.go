package transport

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// maxSenders is how many connections a listening input reads at once.
	maxSenders   = 8
	replyTimeout = time.Second
)

type tcpSource struct {
	*tcpEnd
	in     *Input
	rhythm rhythm // of a client, which has one connection at a time

	mu    sync.Mutex
	conns map[netip.AddrPort]net.Conn
}

func openTCPSource(in *Input) (source, error) {
	end, err := openTCPEnd(in.address, in.network, true, in.awaitDevice, in.log, in.faults, &in.health)
	return &tcpSource{tcpEnd: end, in: in, conns: map[netip.AddrPort]net.Conn{}}, err
}

func (s *tcpSource) run(ctx context.Context, yield func([]Unit) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var oneAtATime sync.Mutex
	wanted := true
	yieldInTurn := func(units []Unit) bool {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		wanted = wanted && yield(units)
		if !wanted {
			cancel()
		}
		return wanted
	}
	s.serve(ctx, maxSenders, func(conn net.Conn) error {
		stop := context.AfterFunc(ctx, func() { _ = conn.Close() }) // Read reports it
		defer stop()
		peer := addrPort(conn.RemoteAddr())
		defer s.register(peer, conn)()
		// Each connection has its own deframer, so partial data dies with it.
		return s.in.split(meter{s.watch(conn), s.in}, s.in.newLineSplitter(peer), yieldInTurn)
	})
	return nil
}

// watch applies timeout=. By default a server keeps a silent sender, which might
// not call again.
func (s *tcpSource) watch(conn net.Conn) io.Reader {
	if timeout := s.address.timeout; timeout.value == 0 && (timeout.set || s.server != nil) {
		return conn
	}
	return &watchedReader{conn: conn, fixed: s.address.timeout.value, rhythm: &s.rhythm}
}

func (s *tcpSource) register(peer netip.AddrPort, conn net.Conn) (forget func()) {
	s.in.connections.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[peer] = conn
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, peer)
	}
}

func (s *tcpSource) reply(peer netip.AddrPort, b []byte) error {
	s.mu.Lock()
	conn := s.conns[peer]
	s.mu.Unlock()
	if conn == nil {
		return fmt.Errorf("%s is not connected", peer)
	}
	if err := conn.SetWriteDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	_, err := conn.Write(b)
	return err
}
