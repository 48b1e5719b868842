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
		conn, err := s.listener.Accept()
		if err != nil { // out of descriptors, for instance
			if ctx.Err() == nil {
				s.refuse(err.Error())
			}
			endpoint.Sleep(ctx, minRedial)
			continue
		}
		switch peer := sock.AddrPort(conn.RemoteAddr()); {
		case !s.end.address.Admits(peer):
			s.end.faults.Add(fault.NotAllowed, func() string { return "from " + peer.String() })
		case s.enter(limit):
			s.mention(slog.LevelInfo, "connected to "+peer.String())
			running.Go(func() { s.leave(ctx, peer, use(conn)) })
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

func (s *server) enter(limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == limit {
		return false
	}
	s.open++
	s.end.health.Set(endpoint.Up)
	return true
}

func (s *server) leave(ctx context.Context, peer netip.AddrPort, err error) {
	switch line := fmt.Sprintf("the connection to %s has ended", peer); {
	case ctx.Err() != nil:
	case err == nil:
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
