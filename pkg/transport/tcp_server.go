package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/fault"
)

// A server logs namedConnections lines about single peers in namingWindow, and
// only counts the rest.
const (
	namedConnections = 50
	namingWindow     = 10 * time.Second
)

// A tcpServer is the listening side of a tcpEnd.
type tcpServer struct {
	end             *tcpEnd
	local           netip.AddrPort
	refusing, crowd *fault.Lasting

	mu       sync.Mutex
	listener net.Listener
	index    int // of the device that the listener is bound to, or 0
	closed   bool
	open     int
	window   time.Time
	named    int
}

func listenTCP(end *tcpEnd, via nic) (*tcpServer, error) {
	host, err := resolve(context.Background(), end.address.target, netip.Addr{}, resolveTimeout)
	if err != nil {
		return nil, err
	}
	s := &tcpServer{
		end:      end,
		refusing: fault.NewLasting(end.log, "refusing connections"),
		crowd:    fault.NewLasting(end.log, "leaving connections out of the log"),
	}
	if err := s.listen(via, via.listenIP(host), end.address.dst.value); err != nil {
		return nil, err
	}
	s.local = addrPort(s.listener.Addr())
	end.health.set(Listening)
	return s, nil
}

func (s *tcpServer) listen(via nic, ip netip.Addr, port uint16) error {
	listener, err := s.bind(via, ip, port)
	if err != nil {
		return err
	}
	s.listener = listener
	if canBindDevice && s.end.network == nil && via.confine().device != "" {
		s.index = via.device.Index
	}
	s.end.log.Info("listening on " + addrPort(listener.Addr()).String())
	return nil
}

func (s *tcpServer) bind(via nic, ip netip.Addr, port uint16) (net.Listener, error) {
	if s.end.network != nil {
		return s.end.network.ListenTCP(netip.AddrPortFrom(ip, port))
	}
	network, address := listenArgs("tcp", ip, port)
	return (&net.ListenConfig{Control: via.confine().control}).Listen(context.Background(), network, address)
}

// followDevice listens anew if the interface has been deleted and made again.
func (s *tcpServer) followDevice() error {
	via, err := findNIC(s.end.address.iface)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || via.device.Index == s.index {
		return nil
	}
	old, ip := s.listener, s.local.Addr()
	if s.end.address.target == "" {
		ip = netip.Addr{} // both IP versions
	}
	// The two are bound to different devices, so they can share the port.
	if err := s.listen(via, ip, s.local.Port()); err != nil {
		return err
	}
	return old.Close()
}

func (s *tcpServer) accept() (net.Conn, error) {
	for s.index != 0 {
		system, _ := s.listener.(*net.TCPListener)      // only those are bound to a device
		_ = system.SetDeadline(time.Now().Add(recheck)) // Accept reports it
		if conn, err := s.listener.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return conn, err
		}
		if err := s.followDevice(); err != nil {
			return nil, err
		}
	}
	return s.listener.Accept()
}

func (s *tcpServer) keepAccepting(ctx context.Context, limit int, use func(net.Conn) error) {
	stop := context.AfterFunc(ctx, func() { _ = s.close() }) // Accept reports it
	defer stop()
	var running sync.WaitGroup
	defer running.Wait()
	for ctx.Err() == nil {
		conn, err := s.accept()
		if err != nil { // out of descriptors, for instance
			if ctx.Err() == nil {
				s.refuse(err.Error())
			}
			sleep(ctx, minRedial)
			continue
		}
		switch peer := addrPort(conn.RemoteAddr()); {
		case !s.end.address.admits(peer):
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

func (s *tcpServer) refuse(reason string) {
	s.end.health.note(reason)
	s.refusing.Add(1, func() string { return reason })
}

func (s *tcpServer) enter(limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == limit {
		return false
	}
	s.open++
	s.end.health.set(Up)
	return true
}

func (s *tcpServer) leave(ctx context.Context, peer netip.AddrPort, err error) {
	switch line := fmt.Sprintf("the connection to %s has ended", peer); {
	case ctx.Err() != nil:
	case err == nil:
		s.mention(slog.LevelInfo, line)
	default:
		line += ": " + err.Error()
		s.end.health.note(line)
		s.mention(slog.LevelWarn, line)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open--
	if s.open == 0 {
		s.end.health.set(Listening)
	}
}

func (s *tcpServer) mention(level slog.Level, line string) {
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

func (s *tcpServer) close() error {
	s.refusing.Close()
	s.crowd.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return ignoreClosed(s.listener.Close())
}
