package udp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
)

const (
	defaultReceiveBuffer = 8 << 20
	// maxDatagram fits any datagram, since a short buffer would cut one silently.
	maxDatagram = 64 << 10
	batchSize   = 32
	controlSize = 128
	// maxAskers is how many peers an input can answer from the address that they asked.
	maxAskers = 1024
	// A stopped input reads on until the socket is empty, for maxDrain at most.
	// drainPause is how long it takes to learn that it is empty.
	maxDrain   = time.Second
	drainPause = 20 * time.Millisecond
	// burstPause is the silence that ends the fragments of a packet.
	burstPause = 5 * time.Millisecond
	// hasControlMessages is false where x/net has neither those nor batches.
	// There the system itself keeps groups apart.
	hasControlMessages = runtime.GOOS != "windows"
)

var errNoSocket = errors.New("the socket is not open")

type udpSource struct {
	udpEnd
	in       *endpoint.InputEnv
	port     uint16 // the one that was bound, so that port 0 stays put
	overflow *fault.Lasting
	// lastAccepted is the control message of the last datagram for this group.
	lastAccepted []byte
	// lastArrival is when the last datagram came.
	lastArrival time.Time

	askedMu sync.Mutex
	// asked has the control message of each peer's last datagram, for a reply.
	asked map[netip.AddrPort][]byte

	dropsMu sync.Mutex
	// counted is the socket whose first drops are in the input's count.
	counted *udpSocket
	drops   uint32
}

func newUDPSource(in *endpoint.InputEnv) *udpSource {
	s := &udpSource{in: in, asked: map[netip.AddrPort][]byte{}, port: in.Address.Dst.Value, overflow: fault.NewLasting(in.Log, "losing datagrams in this host's kernel")}
	s.udpEnd = udpEnd{
		owner: in.Owner, address: in.Address, network: in.Network, log: in.Log, health: &in.Health, broken: fault.NewLasting(in.Log, "unable to receive"),
		bind: s.bindFor, review: s.countKernelDrops, awaitDevice: in.AwaitDevice,
	}
	return s
}

func (s *udpSource) bindFor(path udpPath) (*net.UDPConn, error) {
	local, options := path.nic.ListenIP(path.host), path.nic.Confine()
	if path.host.IsMulticast() {
		local, options = address.BareIP(path.host), sock.SocketOptions{Scope: path.index}
	}
	return bindUDP(local, s.port, options, func(conn *net.UDPConn) error {
		s.port = sock.AddrPort(conn.LocalAddr()).Port()
		return s.setUp(conn, path)
	})
}

func (s *udpSource) setBuffer(conn *net.UDPConn) {
	wanted := s.address.ReceiveBuffer
	granted, err := sock.SetReceiveBuffer(conn, wanted.Or(defaultReceiveBuffer))
	if err != nil {
		s.tuned(fmt.Errorf("rcvbuf: %w", err))
	} else if granted < wanted.Value {
		s.log.Warn(fmt.Sprintf("the receive buffer is %d bytes, not %d: raise the system's limit (net.core.rmem_max on Linux)", granted, wanted.Value))
	}
}

func (s *udpSource) setUp(conn *net.UDPConn, path udpPath) error {
	s.setBuffer(conn)
	s.tuned(askForArrivalTimes(conn))
	group := address.BareIP(path.host)
	if !group.IsMulticast() {
		s.tuned(askForDestinations(conn))
		s.log.Info("listening on " + sock.AddrPort(conn.LocalAddr()).String())
		return nil
	}
	if err := s.join(conn, group, path.nic.Device); err != nil {
		if path.nic.Device == nil {
			return fmt.Errorf("joining %s: %w; if there is no route for multicast, name an interface=", group, err)
		}
		return fmt.Errorf("joining %s on %s: %w", group, path.nic.Device.Name, err)
	}
	line := fmt.Sprintf("listening to the group %s on %s", group, path.describeNIC())
	var sources []string
	for _, source := range s.address.Sources {
		sources = append(sources, source.Addr().String())
		s.warnOfOwnSource(source.Addr())
	}
	if sources != nil {
		line += ", only from " + strings.Join(sources, ", ")
	}
	s.log.Info(line)
	return nil
}

func (s *udpSource) join(conn *net.UDPConn, group netip.Addr, device *net.Interface) error {
	if hasControlMessages {
		var err error
		if group.Is4() {
			err = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		} else {
			err = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
		}
		if err != nil {
			return err
		}
	}
	if s.address.Sources == nil {
		return multicasterOf(conn, group).JoinGroup(device, &net.UDPAddr{IP: group.AsSlice()})
	}
	for _, source := range s.address.Sources {
		if err := joinSource(conn, device, group, source.Addr()); err != nil {
			return err
		}
	}
	return nil
}

// warnOfOwnSource is for ODR's udp://LOCAL@GROUP:PORT, which means the interface.
func (s *udpSource) warnOfOwnSource(source netip.Addr) {
	if own, _ := sock.FindNIC(source.String()); own.Device != nil && s.address.Interface == "" {
		s.log.Warn(fmt.Sprintf("the source %s is this host, so no other sender is heard; to receive on its interface, write udp://%s?interface=%[1]s",
			source, net.JoinHostPort(s.address.Target, strconv.Itoa(int(s.port)))))
	}
}

// forThisGroup is needed where a group is bound by the wildcard address, so that
// unicast to the port arrives too, and in IPv6 the group's other interfaces.
func (p *udpPath) forThisGroup(control []byte) bool {
	switch {
	case !p.host.IsMulticast() || !hasControlMessages:
		return true
	case p.host.Is4():
		var message ipv4.ControlMessage
		return message.Parse(control) == nil && message.Dst.Equal(p.host.AsSlice())
	default:
		var message ipv6.ControlMessage
		return message.Parse(control) == nil && message.Dst.Equal(p.host.AsSlice()) &&
			(p.nic.Device == nil || message.IfIndex == p.nic.Device.Index)
	}
}

func (s *udpSource) Run(ctx context.Context, yield func([]endpoint.Unit) bool) error {
	return s.receive(ctx, s.counting(yield))
}

// counting adds what is yielded to the input's bytes. Datagrams that are held
// back, or are control messages, would otherwise look like bytes that are not DCP.
func (s *udpSource) counting(yield func([]endpoint.Unit) bool) func([]endpoint.Unit) bool {
	return func(units []endpoint.Unit) bool {
		size := 0
		for _, unit := range units {
			size += len(unit.Bytes)
		}
		s.in.CountBytes(uint64(size))
		return yield(units)
	}
}

func (s *udpSource) receive(ctx context.Context, yield func([]endpoint.Unit) bool) error {
	for {
		if socket := s.socket.Load(); socket != nil {
			// Only a socket that has been replaced is closed under its reader.
			if err := s.readFrom(ctx, socket, yield); !errors.Is(err, net.ErrClosed) {
				return err
			}
		}
		if !endpoint.Sleep(ctx, drainPause) {
			return nil
		}
	}
}

// buffersFor waits for the first datagram, since a batch takes 2 MiB that an idle input
// has no use for.
func (s *udpSource) buffersFor(socket *udpSocket) []ipv4.Message {
	count := batchSize
	// A stand-in for the network has no batches. After an error, the next read reports it.
	if s.network != nil || awaitDatagram(socket) != nil {
		count = 1
	}
	return newMessages(count, maxDatagram)
}

func newMessages(count, size int) []ipv4.Message {
	messages := make([]ipv4.Message, count)
	for i := range messages {
		messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, size)}, OOB: make([]byte, controlSize)}
	}
	return messages
}

func (s *udpSource) readFrom(ctx context.Context, socket *udpSocket, yield func([]endpoint.Unit) bool) error {
	stop := context.AfterFunc(ctx, func() { _ = socket.SetReadDeadline(time.Now()) }) // fails only when closed
	defer stop()
	messages := s.buffersFor(socket)
	read, err := newDatagramReader(socket, messages)
	if err != nil {
		return err
	}
	s.lastAccepted = nil
	units := make([]endpoint.Unit, 0, batchSize)
	for {
		n, err := read()
		if err != nil && ctx.Err() != nil {
			break
		}
		if err != nil {
			return err
		}
		if !yield(s.appendUnits(units, socket, messages[:n])) {
			return nil
		}
	}
	if handover.Leaving() {
		return nil // the next program gets the socket with its queue
	}
	// What the kernel has queued was received, and is not to be lost.
	for pause, end := drainPause, time.Now().Add(maxDrain); time.Now().Before(end); {
		_ = socket.SetReadDeadline(time.Now().Add(pause)) // the read reports it
		n, err := read()
		if err != nil || !yield(s.appendUnits(units, socket, messages[:n])) {
			break
		}
		if (n < len(messages) || s.network != nil) && pause == drainPause {
			// The socket is empty, but this read may have woken at a packet's first fragment.
			pause, end = burstPause, time.Now().Add(drainPause)
		}
	}
	return nil
}

func (s *udpSource) appendUnits(units []endpoint.Unit, socket *udpSocket, messages []ipv4.Message) []endpoint.Unit {
	now := time.Now()
	s.askedMu.Lock()
	defer s.askedMu.Unlock()
	for i := range messages {
		m := &messages[i]
		came, control := cutArrivalTime(m.OOB[:m.NN])
		if standIn, ok := socket.udpConn.(*packetConn); ok {
			came = standIn.came
		}
		// Parsing allocates, and one stream's datagrams all say the same.
		if len(control) == 0 || !bytes.Equal(control, s.lastAccepted) {
			if !socket.forThisGroup(control) {
				continue
			}
			s.lastAccepted = append(s.lastAccepted[:0], control...)
		}
		if peer := sock.AddrPort(m.Addr); s.admits(socket, peer) {
			s.noteAsked(peer, control)
			unit := endpoint.Unit{Bytes: m.Buffers[0][:m.N], Time: s.arrival(came, now), Peer: peer}
			units = append(units, endpoint.WithControl(unit, control))
		} else {
			s.in.FaultFrom(fault.NotAllowed, peer)
		}
	}
	return units
}

// arrival puts the kernel's time of day on the steady clock. The system's clock may have
// stepped since, but the datagram came after the last one and before now.
func (s *udpSource) arrival(came, now time.Time) time.Time {
	var waited time.Duration
	if !came.IsZero() {
		waited = max(min(now.Sub(came), now.Sub(s.lastArrival)), 0)
	}
	s.lastArrival = now.Add(-waited)
	return s.lastArrival
}

// noteAsked needs askedMu.
func (s *udpSource) noteAsked(peer netip.AddrPort, control []byte) {
	if bytes.Equal(s.asked[peer], control) {
		return
	}
	if len(s.asked) == maxAskers {
		clear(s.asked)
	}
	s.asked[peer] = bytes.Clone(control)
}

func (s *udpSource) admits(socket *udpSocket, peer netip.AddrPort) bool {
	if s.address.BySubscription(address.AsInput) {
		return address.BareIP(peer.Addr()) == address.BareIP(socket.host) && peer.Port() == s.address.Dst.Value
	}
	return s.address.Admits(peer)
}

// countKernelDrops brings the input's count up to date.
func (s *udpSource) countKernelDrops() {
	s.dropsMu.Lock()
	defer s.dropsMu.Unlock()
	socket := s.socket.Load()
	if socket == nil {
		return
	}
	if socket != s.counted {
		s.counted, s.drops = socket, 0
	}
	drops, known := sock.KernelDrops(socket.udpConn)
	if !known || drops == s.drops {
		return
	}
	const reason = "the receive buffer has overflowed; raise rcvbuf=, and net.core.rmem_max with it"
	news := uint64(drops - s.drops) // right across the wrap of the kernel's count
	s.drops = drops
	s.in.CountKernelDrops(news)
	s.health.Note(reason)
	s.overflow.Add(news, func() string { return reason })
}

func (s *udpSource) reply(peer netip.AddrPort, b []byte) error {
	socket := s.socket.Load()
	if socket == nil {
		return errNoSocket
	}
	s.askedMu.Lock()
	control := s.asked[peer]
	s.askedMu.Unlock()
	return routeBack(peer, control).send(socket.udpConn, b)
}

func (s *udpSource) Close() error {
	defer s.overflow.Close()
	return s.udpEnd.Close()
}

func (s *udpSource) Abilities() endpoint.InputAbilities {
	return endpoint.InputAbilities{LocalAddr: s.localAddr, Reply: s.reply, Refresh: s.countKernelDrops}
}
