package transport_test

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

// withTwoLinks runs body in a namespace with the links tx1-rx1 and tx2-rx2. Each
// tx has the addresses .1 and .3, each rx has .2, and there is no default route.
func withTwoLinks(t *testing.T, body func()) {
	testenv.InNamespace(t, func() {
		for _, setting := range []string{"all/accept_local=1", "default/accept_local=1", "all/rp_filter=0", "default/rp_filter=0"} {
			name, value, _ := strings.Cut(setting, "=")
			if err := os.WriteFile("/proc/sys/net/ipv4/conf/"+name, []byte(value), 0); err != nil {
				testenv.Missing(t, err.Error())
			}
		}
		for n, network := range map[int]string{1: "192.0.2", 2: "198.51.100"} {
			testenv.IP(t, fmt.Sprintf("link add tx%d type veth peer name rx%[1]d", n))
			for i, end := range []string{"tx", "rx", "tx"} {
				testenv.IP(t,
					fmt.Sprintf("address add %s.%d/24 dev %s%d", network, i+1, end, n),
					fmt.Sprintf("address add 2001:db8:%d::%d/64 dev %s%[1]d nodad", n, i+1, end),
					fmt.Sprintf("link set %s%d up", end, n))
			}
		}
		// A link takes a moment to come up, and IPv6 follows last.
		for n := 1; n <= 2; n++ {
			probe := read(t, fmt.Sprintf("udp://[ff15::ff]:1?interface=rx%d", n))
			testenv.Eventually(t, "the link", func() bool {
				send(t, fmt.Sprintf("udp://[ff15::ff]:1?interface=tx%d", n), []byte("probe"))
				return probe.Stats().Units > 0
			})
		}
		body()
	})
}

// Two groups share a port. Whatever must not arrive is sent first,
// so that the right unit shows its absence.
func TestMulticastGroupsAndInterfacesStayApart(t *testing.T) {
	withTwoLinks(t, func() {
		for _, family := range [][3]string{{"239.1.2.3", "239.1.2.4", "127.0.0.1"}, {"[ff15::3]", "[ff15::4]", "[::1]"}} {
			paths := []string{family[0] + ":9998?interface=%sx1", family[1] + ":9998?interface=%sx1", family[0] + ":9998?interface=%sx2"}
			var inputs []*reader
			for _, path := range paths {
				inputs = append(inputs, read(t, "udp://"+fmt.Sprintf(path, "r")))
			}
			send(t, "udp://"+family[2]+":9998", []byte("unicast"))
			for round := range 2 {
				for i, path := range paths {
					send(t, "udp://"+fmt.Sprintf(path, "t"), packet(i, 100))
					inputs[i].expect(t, [][]byte{packet(i, 100), packet(i, 100)}[:round+1]...)
				}
			}
		}
	})
}

// The host has several interfaces, and a group several sources.
func TestSourceSpecificJoin(t *testing.T) {
	withTwoLinks(t, func() {
		for _, c := range []struct{ group, wanted, other string }{
			{"232.1.2.3", "192.0.2.1", "192.0.2.3"}, {"[ff35::8000:3]", "2001:db8:1::1", "2001:db8:1::3"},
		} {
			in := read(t, fmt.Sprintf("udp://%s:9998?interface=rx1&source=%s", c.group, c.wanted))
			for _, source := range []string{c.other, c.wanted} {
				send(t, fmt.Sprintf("udp://%s:9998?interface=%s", c.group, source), []byte(source))
			}
			in.expect(t, []byte(c.wanted))
			awaitLog(t, &in.log, "on interface rx1, only from "+c.wanted)
			if faults := in.Stats().Faults; len(faults) > 0 {
				t.Errorf("the kernel let the other source through: %v", faults)
			}
		}
	})
}

func TestMulticastByRoute(t *testing.T) {
	testenv.InNamespace(t, func() {
		const group = "udp://@239.1.2.3:9998"
		if _, err := transport.OpenInput(parse(group), transport.InputOptions{}); err == nil || !strings.Contains(err.Error(), "interface=") {
			t.Fatalf("without a route: %v", err)
		}
		testenv.IP(t, "route add 224.0.0.0/4 dev lo src 127.0.0.1")
		first, second := read(t, group), read(t, group)
		var log testenv.Log
		out := openOutput(t, group, transport.OutputOptions{Log: slog.New(slog.NewTextHandler(&log, nil))})
		write(t, out, packet(0, 100))
		testenv.Check(t, out.Close(t.Context()))
		first.expect(t, packet(0, 100))
		second.expect(t, packet(0, 100))
		if text := log.String(); !strings.Contains(text, "interface lo") || !strings.Contains(text, "TTL 1, which stops at the first router") {
			t.Fatal(text)
		}
	})
}

// tap returns a function that reads the next IP packet of a device.
func tap(t *testing.T, device string, etherType uint16) func() []byte {
	protocol := etherType<<8 | etherType>>8
	fd := testenv.Must(unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0))
	testenv.Check(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: testenv.Must(net.InterfaceByName(device)).Index}))
	file := os.NewFile(uintptr(fd), device)
	t.Cleanup(func() { _ = file.Close() })
	testenv.Check(t, file.SetReadDeadline(time.Now().Add(testenv.Patience)))
	return func() []byte {
		b := make([]byte, 2000)
		return b[:testenv.Must(file.Read(b))]
	}
}

func TestTTLAndDSCPAreOnTheWire(t *testing.T) {
	withTwoLinks(t, func() {
		listener := read(t, "tcp://127.0.0.1:9999?end=server")
		for _, c := range []struct {
			address, device string
			ttl, dscp       byte
		}{
			{"udp://239.1.2.3:9998?interface=tx1", "rx1", 1, 0},
			{"udp://239.1.2.3:9998?interface=tx1&ttl=16&dscp=EF", "rx1", 16, 46},
			{"udp://[ff15::3%tx2]:9998?ttl=17&dscp=AF41", "rx2", 17, 34},
			{"udp://127.0.0.1:9998?ttl=18&dscp=CS5", "lo", 18, 40},
			{"udp://127.0.0.1:9998?ttl=0", "lo", 1, 0},
			{"udp://[::1]:9998?ttl=19&dscp=1", "lo", 19, 1},
			{"tcp://" + listener.LocalAddr().String() + "?end=client&dscp=10", "lo", 64, 10},
		} {
			v6 := strings.Contains(c.address, "[")
			next := tap(t, c.device, map[bool]uint16{false: unix.ETH_P_IP, true: unix.ETH_P_IPV6}[v6])
			send(t, c.address, []byte(c.address))
			ip := next()
			for !strings.HasSuffix(string(ip), c.address) {
				ip = next()
			}
			ttl, dscp := ip[8], ip[1]>>2
			if v6 {
				ttl, dscp = ip[7], ip[0]&0x0F<<2|ip[1]>>6
			}
			if ttl != c.ttl || dscp != c.dscp {
				t.Errorf("%s: TTL %d, DSCP %d", c.address, ttl, dscp)
			}
		}
	})
}

func TestListenersBindWhatTheyName(t *testing.T) {
	testenv.InNamespace(t, func() {
		everywhere, named := read(t, "udp://:9998"), read(t, "udp://127.0.0.2:9997")
		send(t, "udp://127.0.0.1:5000:9998", []byte("four"))
		if peer := everywhere.expect(t, []byte("four"))[0].Peer; peer.String() != "127.0.0.1:5000" {
			t.Errorf("it came from %v", peer)
		}
		send(t, "udp://[::1]:9998", []byte("six"))
		everywhere.expect(t, []byte("four"), []byte("six"))
		send(t, "udp://127.0.0.1:9997", []byte("elsewhere"))
		send(t, "udp://127.0.0.2:9997", []byte("here"))
		named.expect(t, []byte("here"))

		server := read(t, "tcp://[::1]:5001:9999?end=server")
		if _, err := (&net.Dialer{}).DialContext(t.Context(), "tcp", "127.0.0.1:9999"); err == nil {
			t.Error("a listener on ::1 answers on 127.0.0.1")
		}
		send(t, "tcp://[::1]:5001:9999?end=client", packet(0, 100))
		server.expect(t, packet(0, 100))
	})
}

func TestBurstThatOverflowsTheSocketCountsAsKernelDrops(t *testing.T) {
	const sent = 300
	small := open(t, "udp://127.0.0.1:0?rcvbuf=4K")
	large := open(t, "udp://127.0.0.1:0?rcvbuf=200K")
	for _, in := range []*reader{small, large} {
		send(t, "udp://"+in.LocalAddr().String(), packets(0, sent)...)
		in.start(t.Context(), t).stop()
		<-in.done
	}
	if len(small.units) > 20 || len(large.units) != sent {
		t.Fatalf("the buffers held %d and %d datagrams", len(small.units), len(large.units))
	}
	if lost, clean := small.Stats(), large.Stats(); lost.KernelDrops != uint64(sent-len(small.units)) || clean.KernelDrops != 0 || clean.LastError != "" {
		t.Fatalf("%+v\n%+v", lost, clean)
	}
	awaitLog(t, &small.log, "raise rcvbuf=")
}
