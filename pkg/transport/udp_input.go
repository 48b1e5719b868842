package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/dcp/dcp/internal/fault"
)

const (
	defaultReceiveBuffer = 8 << 20
	// maxDatagram fits any datagram, since a short buffer would cut one silently.
	maxDatagram = 64 << 10
	batchSize   = 32
	// A stopped input reads on until the socket is empty, for maxDrain at most.
	// drainPause is how long it takes to learn that it is empty.
	maxDrain   = time.Second
	drainPause = 20 * time.Millisecond
	// hasControlMessages is false where x/net has neither those nor batches.
	// There the system itself keeps groups apart.
	hasControlMessages = runtime.GOOS != "windows"
)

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

func bindUDP(ip netip.Addr, port uint16, options socketOptions) (*net.UDPConn, error) {
	network, address := listenArgs("udp", ip, port)
	conn, err := (&net.ListenConfig{Control: options.control}).ListenPacket(context.Background(), network, address)
	udp, _ := conn.(*net.UDPConn)
	return udp, err
}

type udpSource struct {
	in    *Input
	conn  *net.UDPConn
	group netip.Addr // zero for unicast
	nic   nic
}

func listenUDP(in *Input) (source, error) {
	host, err := resolve(in.address.target)
	if err != nil {
		return nil, err
	}
	s := &udpSource{in: in}
	if s.nic, err = findNIC(in.address.interfaceFor(host)); err != nil {
		return nil, err
	}
	if host.IsMulticast() {
		s.group = bare(host)
		s.conn, err = bindUDP(s.group, in.address.dst.value, socketOptions{})
	} else {
		s.conn, err = bindUDP(s.nic.listenIP(host), in.address.dst.value, s.nic.confine())
	}
	if err != nil {
		return nil, err
	}
	if err := s.setUp(); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// interfaceFor lets the zone of an IPv6 group stand in for interface=.
func (a Address) interfaceFor(host netip.Addr) string {
	if a.iface == "" && host.IsMulticast() {
		return host.Zone()
	}
	return a.iface
}

func (s *udpSource) setUp() error {
	wanted := s.in.address.receiveBuffer
	granted, err := setReceiveBuffer(s.conn, wanted.or(defaultReceiveBuffer))
	if err != nil {
		return err
	}
	if granted < wanted.value {
		s.in.log.Warn(fmt.Sprintf("the receive buffer is %d bytes, not %d: raise the system's limit (net.core.rmem_max on Linux)", granted, wanted.value))
	}
	if !s.group.IsValid() {
		s.in.log.Info("listening on " + s.localAddr().String())
		return nil
	}
	if err := s.join(); err != nil {
		if s.nic.device == nil {
			return fmt.Errorf("joining %s: %w; if there is no route for multicast, name an interface=", s.group, err)
		}
		return fmt.Errorf("joining %s on %s: %w", s.group, s.nic.device.Name, err)
	}
	s.in.log.Info(fmt.Sprintf("listening to the group %s on %s", s.group, describeNIC(s.nic, s.group)))
	return nil
}

func (s *udpSource) join() error {
	if hasControlMessages {
		var err error
		if s.group.Is4() {
			err = ipv4.NewPacketConn(s.conn).SetControlMessage(ipv4.FlagDst, true)
		} else {
			err = ipv6.NewPacketConn(s.conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
		}
		if err != nil {
			return err
		}
	}
	conn, group := multicasterOf(s.conn, s.group), &net.UDPAddr{IP: s.group.AsSlice()}
	// Without source-specific joins, Address.admits still shuts other sources out.
	if s.in.address.sources == nil || !hasControlMessages {
		return conn.JoinGroup(s.nic.device, group)
	}
	for _, source := range s.in.address.sources {
		if err := conn.JoinSourceSpecificGroup(s.nic.device, group, &net.UDPAddr{IP: source.Addr().AsSlice()}); err != nil {
			return err
		}
	}
	return nil
}

// forThisGroup is needed because Go binds the wildcard address for a group, so
// unicast to the port arrives too, and in IPv6 the group's other interfaces.
func (s *udpSource) forThisGroup(control []byte) bool {
	switch {
	case !s.group.IsValid() || !hasControlMessages:
		return true
	case s.group.Is4():
		var message ipv4.ControlMessage
		return message.Parse(control) == nil && message.Dst.Equal(s.group.AsSlice())
	default:
		var message ipv6.ControlMessage
		return message.Parse(control) == nil && message.Dst.Equal(s.group.AsSlice()) &&
			(s.nic.device == nil || message.IfIndex == s.nic.device.Index)
	}
}

func (s *udpSource) run(ctx context.Context, yield func([]Unit) bool) error {
	stop := context.AfterFunc(ctx, func() { _ = s.conn.SetReadDeadline(time.Now()) }) // fails only when closed
	defer stop()

	const controlSize = 128
	// The batch calls are the same for both IP versions.
	batcher, messages := ipv4.NewPacketConn(s.conn), make([]ipv4.Message, batchSize)
	for i := range messages {
		messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, maxDatagram)}, OOB: make([]byte, controlSize)}
	}
	units := make([]Unit, 0, batchSize)
	for {
		n, err := s.read(batcher, messages)
		if err != nil && ctx.Err() != nil {
			break
		}
		if err != nil {
			return err
		}
		if !yield(s.appendUnits(units, messages[:n])) {
			return nil
		}
	}
	// What the kernel has queued was received, and is not to be lost.
	for end := time.Now().Add(maxDrain); time.Now().Before(end); {
		_ = s.conn.SetReadDeadline(time.Now().Add(drainPause)) // the read reports it
		if n, err := s.read(batcher, messages); err != nil || !yield(s.appendUnits(units, messages[:n])) || n < batchSize {
			break
		}
	}
	return nil
}

func (s *udpSource) appendUnits(units []Unit, messages []ipv4.Message) []Unit {
	now := time.Now()
	for _, m := range messages {
		if !s.forThisGroup(m.OOB[:m.NN]) {
			continue
		}
		if peer := addrPort(m.Addr); s.in.address.admits(peer) {
			s.in.bytes.Add(uint64(m.N))
			units = append(units, Unit{Bytes: m.Buffers[0][:m.N], Time: now, Peer: peer})
		} else {
			s.in.faultFrom(fault.NotAllowed, peer)
		}
	}
	return units
}

func (s *udpSource) read(batcher *ipv4.PacketConn, messages []ipv4.Message) (n int, err error) {
	if hasControlMessages {
		return batcher.ReadBatch(messages, 0)
	}
	messages[0].N, messages[0].Addr, err = s.conn.ReadFrom(messages[0].Buffers[0])
	return 1, err
}

func (s *udpSource) localAddr() netip.AddrPort { return addrPort(s.conn.LocalAddr()) }

func (s *udpSource) reply(peer netip.AddrPort, b []byte) error {
	_, err := s.conn.WriteToUDPAddrPort(b, peer)
	return err
}

func (s *udpSource) close() error { return s.conn.Close() }
