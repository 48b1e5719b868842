package stream

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/unwrap"
	"github.com/dcp/dcp/internal/seats"
)

const (
	// maxSenders is how many connections a listening input reads at once.
	maxSenders = 8
	// seatHold is how long a unit keeps its sender from being displaced by a newcomer.
	seatHold     = 10 * time.Second
	replyTimeout = time.Second
)

// A holder is a connection that waits for gaps, and then gives them up.
type holder interface {
	// Held returns how long the bytes of the last Read have waited.
	Held() time.Duration
}

type input struct {
	*end
	in     *endpoint.InputEnv
	period periodEstimate // of a client, which has one connection at a time

	mu    sync.Mutex
	conns map[netip.AddrPort]net.Conn
}

// OpenInput reads the connections of a link.
func OpenInput(in *endpoint.InputEnv, link Link) endpoint.Source {
	end := newEnd(in.Owner+": input", in.Address, link, in.Log, in.Faults, &in.Health)
	if end.server != nil {
		end.server.senders = &seats.Table{Limit: maxSenders}
	}
	return &input{end: end, in: in, conns: map[netip.AddrPort]net.Conn{}}
}

func (s *input) Run(ctx context.Context, yield func([]endpoint.Unit) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var oneAtATime sync.Mutex
	wanted := true
	yieldInTurn := func(units []endpoint.Unit) bool {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		wanted = wanted && yield(units)
		if !wanted {
			cancel()
		}
		return wanted
	}
	s.serve(ctx, maxSenders, func(conn net.Conn) error {
		stop := context.AfterFunc(ctx, func() {
			s.give(conn)
			_ = conn.Close() // Read reports it
		})
		defer stop()
		peer := sock.AddrPort(conn.RemoteAddr())
		defer s.register(peer, conn)()
		// Each connection has its own deframer, so partial data dies with it.
		return unwrap.Split(s.in, s.in.Metered(s.watch(conn)), s.carry(unwrap.NewLineSplitter(s.in, peer), conn), func(units []endpoint.Unit) bool {
			if s.server != nil && len(units) > 0 {
				s.server.senders.Hold(conn, time.Now().Add(seatHold))
			}
			if link, holds := conn.(holder); holds {
				for i := range units {
					units[i].Held = link.Held()
				}
			}
			return yieldInTurn(units)
		})
	})
	return nil
}

// watch applies timeout=. By default a server keeps a silent sender, which might
// not call again.
func (s *input) watch(conn net.Conn) io.Reader {
	if timeout := s.address.Timeout; timeout.Value == 0 && (timeout.Set || s.server != nil) {
		return sock.Direct(conn)
	}
	return &watchedReader{conn: conn, direct: sock.Direct(conn), fixed: s.address.Timeout.Value, period: &s.period}
}

func (s *input) register(peer netip.AddrPort, conn net.Conn) (forget func()) {
	s.in.CountConnections(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[peer] = conn
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, peer)
	}
}

func (s *input) reply(peer netip.AddrPort, b []byte) error {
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

func (s *input) Abilities() endpoint.InputAbilities {
	return endpoint.InputAbilities{LocalAddr: s.localAddr, Reply: s.reply}
}
