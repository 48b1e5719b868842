package stream

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/seats"
)

// A server logs namedConnections lines about single peers in namingWindow, and
// only counts the rest.
const (
	namedConnections = 50
	namingWindow     = 10 * time.Second
)

// A server is the listening side of a end.
type server struct {
	end             *end
	local           netip.AddrPort
	refusing, crowd *fault.Lasting
	// senders is nil for an output, whose clients all have nothing to bring.
	senders *seats.Table

	mu       sync.Mutex
	listener net.Listener
	open     int
	window   time.Time
	named    int
}

func (s *server) keepAccepting(ctx context.Context, limit int, use func(net.Conn) error) {
	stop := context.AfterFunc(ctx, func() { _ = s.Close() }) // Accept reports it
	defer stop()
	var running sync.WaitGroup
	defer running.Wait()
	for ctx.Err() == nil {
		conn, err := s.accept()
		if err != nil { // out of descriptors, for instance
			if ctx.Err() == nil {
				s.refuse(err.Error())
			}
			endpoint.Sleep(ctx, minRedial)
			continue
		}
		switch peer := sock.AddrPort(conn.RemoteAddr()); {
		case !s.end.address.Admits(peer):
			s.end.faults.AddFrom(fault.NotAllowed, peer)
		case s.enter(conn, limit):
			s.mention(slog.LevelInfo, "connected to "+peer.String())
			running.Go(func() { s.leave(ctx, conn, use(conn)) })
			continue
		default:
			s.refuse(fmt.Sprintf("%s would pass the limit of %d", peer, limit))
		}
		_ = conn.Close() // nothing has been sent on it
	}
}

func (s *server) refuse(reason string) {
	s.end.health.Note(reason)
	s.refusing.Add(1, func() string { return reason })
}

// seat makes room for a sender at the cost of one that brings nothing.
func (s *server) seat(conn net.Conn) bool {
	displaced, admitted := s.senders.Admit(conn, time.Now())
	if displaced != nil {
		s.mention(slog.LevelWarn, fmt.Sprintf("%s brings no DCP, and makes room for %s", displaced.RemoteAddr(), conn.RemoteAddr()))
		reset(displaced)
	}
	return admitted
}

func (s *server) enter(conn net.Conn, limit int) bool {
	if s.senders != nil && !s.seat(conn) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.senders == nil && s.open == limit {
		return false
	}
	s.open++
	s.end.health.Set(endpoint.Up)
	return true
}

func (s *server) leave(ctx context.Context, conn net.Conn, err error) {
	if s.senders != nil {
		s.senders.Leave(conn)
	}
	switch line := fmt.Sprintf("the connection to %s has ended", sock.AddrPort(conn.RemoteAddr())); {
	case ctx.Err() != nil:
	case ignoreClosed(err) == nil:
		s.mention(slog.LevelInfo, line)
	default:
		line += ": " + err.Error()
		s.end.health.Note(line)
		s.mention(slog.LevelWarn, line)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open--
	if s.open == 0 {
		s.end.health.Set(endpoint.Listening)
	}
}

func (s *server) mention(level slog.Level, line string) {
	s.mu.Lock()
	if time.Since(s.window) > namingWindow {
		s.window, s.named = time.Now(), 0
	}
	s.named++
	crowded := s.named > namedConnections
	s.mu.Unlock()
	if crowded {
		s.crowd.Add(1, func() string { return "too many come and go" })
	} else {
		s.end.log.Log(context.Background(), level, line)
	}
}

func (s *server) Close() error {
	s.refusing.Close()
	s.crowd.Close()
	return ignoreClosed(s.listener.Close())
}
