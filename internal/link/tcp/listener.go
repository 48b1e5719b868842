package tcp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/sock"
)

func (s *deviceListener) listen(via sock.NIC, ip netip.Addr, port uint16) error {
	listener, err := s.bind(via, ip, port)
	if err != nil {
		return err
	}
	s.listener = listener
	if sock.CanBindDevice && s.end.network == nil && via.Confine().Device != "" {
		s.index = via.Device.Index
	}
	s.end.log.Info("listening on " + sock.AddrPort(listener.Addr()).String())
	return nil
}

func (s *deviceListener) bind(via sock.NIC, ip netip.Addr, port uint16) (net.Listener, error) {
	if s.end.network != nil {
		return s.end.network.ListenTCP(netip.AddrPortFrom(ip, port))
	}
	if inherited := handover.Listener(s.key()); inherited != nil {
		return inherited, nil
	}
	network, address := sock.ListenArgs("tcp", ip, port)
	config := net.ListenConfig{Control: via.Confine().Control}
	config.SetMultipathTCP(false) // it has no TCP_USER_TIMEOUT; such clients fall back to TCP
	return config.Listen(context.Background(), network, address)
}

// key names the listener for the next program.
func (s *deviceListener) key() string { return s.end.owner + ": listener " + s.end.address.String() }

// followDevice listens anew if the interface has been deleted and made again.
func (s *deviceListener) followDevice() error {
	via, err := sock.FindNIC(s.end.address.Interface)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || via.Device.Index == s.index {
		return nil
	}
	old, ip := s.listener, s.local.Addr()
	if s.end.address.Target == "" {
		ip = netip.Addr{} // both IP versions
	}
	// The two are bound to different devices, so they can share the port.
	if err := s.listen(via, ip, s.local.Port()); err != nil {
		return err
	}
	return old.Close()
}

func (s *deviceListener) Accept() (net.Conn, error) {
	for s.index != 0 {
		system, _ := s.listener.(*net.TCPListener)           // only those are bound to a device
		_ = system.SetDeadline(time.Now().Add(sock.Recheck)) // Accept reports it
		if conn, err := s.listener.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return conn, err
		}
		if err := s.followDevice(); err != nil {
			return nil, err
		}
	}
	return s.listener.Accept()
}

// A deviceListener is a listener that outlives the interface it is bound to.
type deviceListener struct {
	end   connector
	local netip.AddrPort

	mu       sync.Mutex
	listener net.Listener
	index    int // of the device that the listener is bound to, or 0
	closed   bool
}

func (s *deviceListener) Addr() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.listener.Addr()
}

func (s *deviceListener) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		handover.Give(s.key(), s.listener)
	}
	s.closed = true
	return s.listener.Close()
}
