package transport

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

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
)

// firstLookup is how long opening waits for a peer's name.
const firstLookup = 2 * time.Second

// A udpPath is what a UDP socket is opened for.
type udpPath struct {
	host netip.Addr
	nic  nic
	// index and source tell when the interface is no longer the same.
	index  int
	source netip.Addr
}

func findPath(a Address, host netip.Addr) (udpPath, error) {
	via, err := findNIC(a.interfaceFor(host))
	path := udpPath{host: host, nic: via}
	if via.device == nil && host.IsMulticast() {
		via = routedNIC(host)
	}
	if via.device != nil {
		path.index, path.source = via.device.Index, via.local(unspecifiedLike(host), false)
	}
	return path, err
}

// interfaceFor lets the zone of an IPv6 group stand in for interface=.
func (a Address) interfaceFor(host netip.Addr) string {
	if a.iface == "" && host.IsMulticast() {
		return host.Zone()
	}
	return a.iface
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
	address Address
	network Network // nil for the system's
	log     *slog.Logger
	health  *monitor
	broken  *fault.Lasting
	// awaitDevice lets it open without its interface.
	awaitDevice bool
	// bind opens and sets up a socket.
	bind func(udpPath) (*net.UDPConn, error)
	// review, if set, is called at each check, and before a socket is closed.
	review func()
	// idle, if set, gives the state of a sound end that may have no peer yet.
	idle func() State

	socket    atomic.Pointer[udpSocket] // nil while there is none
	name      hostName
	listens   bool
	firstHost netip.Addr // what the name gave at the opening, if anything
	stop      context.CancelFunc
	watching  sync.WaitGroup
}

// open fails for what is likely a mistake in the address. A peer's name that does
// not resolve is not taken for one, since DNS may be down.
func (e *udpEnd) open(listens bool) error {
	ctx, stop := context.WithCancel(context.Background())
	e.stop, e.name = stop, hostName{name: e.address.target, log: e.log}
	e.listens = listens
	patience := firstLookup
	if listens {
		patience = resolveTimeout
	}
	host, err := e.name.address(ctx, patience)
	mayPass := !listens
	if err == nil {
		e.firstHost = host
		err = e.moveTo(host)
		mayPass = e.awaitDevice && errors.Is(err, errNoInterface)
	}
	if err != nil && mayPass {
		e.fail(err)
		err = nil
	}
	if err != nil {
		return errors.Join(err, e.close())
	}
	e.watching.Go(func() {
		for sleep(ctx, recheck) {
			e.check(ctx)
		}
	})
	return nil
}

func (e *udpEnd) check(ctx context.Context) {
	if e.review != nil {
		e.review()
	}
	host, err := e.name.address(ctx, resolveTimeout)
	if s := e.socket.Load(); ctx.Err() != nil || s != nil && s.host == host && time.Since(e.health.get().LastUnit) < recheck {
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
	case errors.Is(err, errNoInterface):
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
	local, options := via.local(unspecifiedLike(host), canBindDevice), via.confine()
	if host.IsMulticast() {
		// In IPv4 the source would otherwise be 0.0.0.0 on an interface with no
		// route. IPv6 picks the address whose scope fits the group.
		local, options = via.local(unspecifiedLike(host), host.Is6()), socketOptions{}
	}
	if local.Is4() != host.Is4() {
		return nil, errors.New("interface and host are of different IP versions")
	}
	return bindUDP(local, e.address.src.value, options, setUp)
}

// mark applies dscp= and ttl= to what a socket sends to the host.
func (e *udpEnd) mark(conn *net.UDPConn, host netip.Addr) error {
	if err := setDSCP(conn, host, e.address.dscp); err != nil || !e.address.ttl.set {
		return err
	}
	if err := setTTL(conn, host, e.address.ttl.value); err != nil {
		return fmt.Errorf("ttl: %w", err)
	}
	return nil
}

func (e *udpEnd) fail(err error) {
	e.health.down(err)
	e.broken.Begin(err.Error())
}

func (e *udpEnd) recover() {
	state := Up
	if e.idle != nil {
		state = e.idle()
	}
	e.health.set(state)
	e.broken.End()
}

// peerOf returns the other end, for an end that does not listen.
func (e *udpEnd) peerOf(socket *udpSocket) netip.AddrPort {
	return netip.AddrPortFrom(socket.host, e.address.dst.value)
}

func (e *udpEnd) localAddr() netip.AddrPort {
	if s := e.socket.Load(); s != nil {
		return addrPort(s.LocalAddr())
	}
	return netip.AddrPort{}
}

func (e *udpEnd) close() error {
	e.stop()
	e.watching.Wait()
	e.name.close()
	e.broken.Close()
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
func bindUDP(ip netip.Addr, port uint16, options socketOptions, setUp func(*net.UDPConn) error) (*net.UDPConn, error) {
	network, address := listenArgs("udp", ip, port)
	conn, err := (&net.ListenConfig{Control: options.control}).ListenPacket(context.Background(), network, address)
	if err != nil {
		return nil, err
	}
	udp, _ := conn.(*net.UDPConn)
	if err := setUp(udp); err != nil {
		return nil, errors.Join(err, udp.Close())
	}
	return udp, nil
}

// routedNIC returns the interface that the routing table gives a group, if any.
func routedNIC(group netip.Addr) nic {
	// Connecting a UDP socket asks the routing table, and sends nothing.
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, 9)))
	if err != nil {
		return nic{}
	}
	defer func() { _ = probe.Close() }() // it was never used
	routed, _ := findNIC(addrPort(probe.LocalAddr()).Addr().String())
	return routed
}

// describeNIC names the interface that a group is sent or joined on.
func (p udpPath) describeNIC() string {
	if p.nic.device != nil {
		return "interface " + p.nic.device.Name
	}
	if routed, err := net.InterfaceByIndex(p.index); err == nil {
		return fmt.Sprintf("interface %s (chosen by the routing table)", routed.Name)
	}
	return "the routing table's choice of interface (set interface= to be sure)"
}
