package udp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
)

// firstLookup is how long opening waits for a peer's name.
const firstLookup = 2 * time.Second

// A udpPath is what a UDP socket is opened for.
type udpPath struct {
	host netip.Addr
	nic  sock.NIC
	// index and source tell when the interface is no longer the same.
	index  int
	source netip.Addr
}

func findPath(a address.Address, host netip.Addr) (udpPath, error) {
	via, err := sock.FindNIC(interfaceFor(a, host))
	path := udpPath{host: host, nic: via}
	if via.Device == nil && host.IsMulticast() {
		via = sock.RoutedNIC(host)
	}
	if via.Device != nil {
		path.index, path.source = via.Device.Index, via.Local(sock.UnspecifiedLike(host), false)
	}
	return path, err
}

// interfaceFor lets the zone of an IPv6 group stand in for interface=.
func interfaceFor(a address.Address, host netip.Addr) string {
	if a.Interface == "" && host.IsMulticast() {
		return host.Zone()
	}
	return a.Interface
}

// A udpSocket is an open socket. Its fields never change.
type udpSocket struct {
	udpConn
	udpPath
	// batcher serves both IP versions, whose batch calls are the same. It is nil on a Network.
	batcher *ipv4.PacketConn
}

// A udpEnd keeps a socket open for one end of a UDP link. Away from the packets'
// path, it opens a new one when the host's name gives another address, or the
// interface is deleted and comes back.
type udpEnd struct {
	address address.Address
	owner   string
	network endpoint.Network // nil for the system's
	log     *slog.Logger
	health  *endpoint.Monitor
	broken  *fault.Lasting
	// awaitDevice lets it open without its interface.
	awaitDevice bool
	// bind opens and sets up a socket.
	bind func(udpPath) (*net.UDPConn, error)
	// review, if set, is called at each check, and before a socket is closed.
	review func()
	// idle, if set, gives the state of a sound end that may have no peer yet.
	idle func() endpoint.State

	socket    atomic.Pointer[udpSocket] // nil while there is none
	name      sock.HostName
	listens   bool
	firstHost netip.Addr // what the name gave at the opening, if anything
	stop      context.CancelFunc
	// checking is held during a check.
	checking  sync.Mutex
	nextCheck *time.Timer
}

// open fails for what is likely a mistake in the address. A peer's name that does
// not resolve is not taken for one, since DNS may be down.
func (e *udpEnd) open(listens bool) error {
	ctx, stop := context.WithCancel(context.Background())
	e.stop, e.name = stop, sock.HostName{Name: e.address.Target, Log: e.log}
	e.listens = listens
	patience := firstLookup
	if listens {
		patience = sock.ResolveTimeout
	}
	host, err := e.name.Address(ctx, patience)
	mayPass := !listens
	if err == nil {
		e.firstHost = host
		err = e.moveTo(host)
		mayPass = e.awaitDevice && errors.Is(err, sock.ErrNoInterface)
	}
	if err != nil && mayPass {
		e.fail(err)
		err = nil
	}
	if err != nil {
		return errors.Join(err, e.Close())
	}
	e.checkSoon(ctx)
	return nil
}

// checkSoon goes on until ctx ends. It uses a timer, since a thousand idle streams would
// each keep the stack of a goroutine.
func (e *udpEnd) checkSoon(ctx context.Context) {
	e.checking.Lock()
	defer e.checking.Unlock()
	e.nextCheck = time.AfterFunc(sock.Recheck, func() {
		e.checking.Lock()
		defer e.checking.Unlock()
		if ctx.Err() == nil {
			e.check(ctx)
			e.nextCheck.Reset(sock.Recheck)
		}
	})
}

func (e *udpEnd) check(ctx context.Context) {
	if e.review != nil {
		e.review()
	}
	host, err := e.name.Address(ctx, sock.ResolveTimeout)
	if s := e.socket.Load(); ctx.Err() != nil || s != nil && s.host == host && time.Since(e.health.Get().LastUnit) < sock.Recheck {
		return // while data passes, the interface is sound
	}
	if err == nil {
		err = e.moveTo(host)
	}
	if err != nil {
		e.fail(err)
	}
}

// moveTo opens a socket for the host, unless the present one still serves.
func (e *udpEnd) moveTo(host netip.Addr) error {
	path, err := findPath(e.address, host)
	old := e.socket.Load()
	switch {
	case errors.Is(err, sock.ErrNoInterface):
		return errors.Join(err, e.replace(nil))
	case old != nil && old.host == host && (path.index == 0 || path.index == old.index && path.source == old.source):
		return nil // without news of the interface, there is nothing better to open
	case err != nil:
		return err
	}
	socket, err := e.openSocket(path)
	if err != nil && old != nil { // the old socket may hold the port
		_ = e.replace(nil) // it is of no use either way
		socket, err = e.openSocket(path)
	}
	if err != nil {
		return err
	}
	_ = e.replace(socket) // as above
	e.recover()
	return nil
}

func (e *udpEnd) replace(next *udpSocket) error {
	if e.review != nil {
		e.review()
	}
	old := e.socket.Swap(next)
	if old == nil {
		return nil
	}
	return old.Close()
}

// dial opens a socket from which to send to the path's host.
func (e *udpEnd) dial(path udpPath, setUp func(*net.UDPConn) error) (*net.UDPConn, error) {
	host, via := path.host, path.nic
	local, options := via.Local(sock.UnspecifiedLike(host), sock.CanBindDevice), via.Confine()
	if host.IsMulticast() {
		// In IPv4 the source would otherwise be 0.0.0.0 on an interface with no
		// route. IPv6 picks the address whose scope fits the group.
		local, options = via.Local(sock.UnspecifiedLike(host), host.Is6()), sock.SocketOptions{}
	}
	if local.Is4() != host.Is4() {
		return nil, errors.New("interface and host are of different IP versions")
	}
	return bindUDP(local, e.address.Src.Value, options, setUp)
}

// mark applies dscp= and ttl= to what a socket sends to the host.
func (e *udpEnd) mark(conn *net.UDPConn, host netip.Addr) error {
	e.tuned(sock.SetDSCP(conn, host, e.address.DSCP))
	if !e.address.TTL.Set {
		return nil
	}
	// This is no mere tuning, since it says how far the stream may go.
	if err := setTTL(conn, host, e.address.TTL.Value); err != nil {
		return fmt.Errorf("ttl: %w", err)
	}
	return nil
}

// tuned takes the result of an option without which the socket still works.
func (e *udpEnd) tuned(err error) {
	if err != nil {
		e.log.Warn(err.Error() + "; going on without")
	}
}

func (e *udpEnd) fail(err error) {
	e.health.Down(err)
	e.broken.Begin(err.Error())
}

func (e *udpEnd) recover() {
	state := endpoint.Up
	if e.idle != nil {
		state = e.idle()
	}
	e.health.Set(state)
	e.broken.End()
}

// peerOf returns the other end, for an end that does not listen.
func (e *udpEnd) peerOf(socket *udpSocket) netip.AddrPort {
	return netip.AddrPortFrom(socket.host, e.address.Dst.Value)
}

func (e *udpEnd) localAddr() netip.AddrPort {
	if s := e.socket.Load(); s != nil {
		return sock.AddrPort(s.LocalAddr())
	}
	return netip.AddrPort{}
}

func (e *udpEnd) Close() error {
	e.stop()
	e.checking.Lock()
	if e.nextCheck != nil {
		e.nextCheck.Stop()
	}
	e.checking.Unlock()
	e.name.Close()
	e.broken.Close()
	if s := e.socket.Load(); s != nil {
		handover.Give(e.key(s.udpPath), s.udpConn)
	}
	return e.replace(nil)
}

// A multicaster is what ipv4.PacketConn and ipv6.PacketConn have in common.
type multicaster interface {
	JoinGroup(device *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(device *net.Interface, group, source net.Addr) error
	SetMulticastInterface(device *net.Interface) error
}

func multicasterOf(conn *net.UDPConn, group netip.Addr) multicaster {
	if group.Is4() {
		return ipv4.NewPacketConn(conn)
	}
	return ipv6.NewPacketConn(conn)
}

// bindUDP opens a socket, and closes it again if setUp fails.
func bindUDP(ip netip.Addr, port uint16, options sock.SocketOptions, setUp func(*net.UDPConn) error) (*net.UDPConn, error) {
	udp, err := sock.ListenUDP(ip, port, options)
	if err != nil {
		return nil, err
	}
	if err := setUp(udp); err != nil {
		return nil, errors.Join(err, udp.Close())
	}
	return udp, nil
}

// describeNIC names the interface that a group is sent or joined on.
func (p udpPath) describeNIC() string {
	if p.nic.Device != nil {
		return "interface " + p.nic.Device.Name
	}
	if routed, err := net.InterfaceByIndex(p.index); err == nil {
		return fmt.Sprintf("interface %s (chosen by the routing table)", routed.Name)
	}
	return "the routing table's choice of interface (set interface= to be sure)"
}

// The two ways to open an end.
const listening, calling = true, false
