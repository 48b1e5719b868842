package transport_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

// A nameServer gives the same addresses for every name, in rotation, and fails
// while it has none.
type nameServer struct {
	mu      sync.Mutex
	answers []string
	queries int
}

// serveNames replaces the process's resolver, so it is for use in a namespace.
func serveNames(t *testing.T) *nameServer {
	conn, s := testenv.Must(net.ListenPacket("udp", "127.0.0.1:0")), &nameServer{}
	t.Cleanup(func() { _ = conn.Close() })
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", conn.LocalAddr().String())
	}}
	go func() {
		for buffer := make([]byte, 1500); ; {
			var m dnsmessage.Message
			n, peer, err := conn.ReadFrom(buffer)
			if err != nil || m.Unpack(buffer[:n]) != nil {
				return
			}
			s.answer(&m)
			_, _ = conn.WriteTo(testenv.Must(m.Pack()), peer)
		}
	}()
	return s
}

func (s *nameServer) answer(m *dnsmessage.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m.Response, m.RecursionAvailable = true, true
	if s.answers == nil {
		m.RCode = dnsmessage.RCodeServerFailure
	}
	if m.Questions[0].Type != dnsmessage.TypeA {
		return
	}
	s.queries++
	for i := range s.answers {
		m.Answers = append(m.Answers, dnsmessage.Resource{
			Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
			Body:   &dnsmessage.AResource{A: netip.MustParseAddr(s.answers[(i+s.queries)%len(s.answers)]).As4()},
		})
	}
}

func (s *nameServer) set(answers ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers, s.queries = answers, 0
}

func (s *nameServer) awaitQueries(t *testing.T, n int) {
	testenv.Eventually(t, "queries", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.queries >= n
	})
}

func TestUDPOutputSurvivesDNSThatFailsAndANameThatChanges(t *testing.T) {
	testenv.InNamespace(t, func() {
		transport.CheckOften()
		names, first, second := serveNames(t), read(t, "udp://127.0.0.2:9998"), read(t, "udp://127.0.0.3:9998")
		out := openLive(t, "udp://site.test:9998")
		write(t, out.Output, packet(0, 100))
		testenv.Eventually(t, "the drop", func() bool { return out.Stats().Dropped == 1 })
		if s := out.Stats(); s.State != transport.Down || !strings.Contains(s.LastError, "site.test") {
			t.Fatalf("%+v", s)
		}

		names.set("127.0.0.2")
		out.reach(t, first)
		awaitLog(t, &out.log, "no longer unable to send")

		names.set()
		awaitLog(t, &out.log, "keeping to 127.0.0.2")
		out.reach(t, first)

		names.set("127.0.0.3", "127.0.0.2")
		names.awaitQueries(t, 4)
		if strings.Contains(out.log.String(), "has moved") {
			t.Fatalf("it follows the rotation:\n%s", &out.log)
		}

		names.set("127.0.0.3")
		out.reach(t, second)
	})
}

func TestTCPClientKeepsTryingAndResolvesAtEachDial(t *testing.T) {
	testenv.InNamespace(t, func() {
		names := serveNames(t)
		in := read(t, "tcp://mux.test:9999")
		awaitLog(t, &in.log, "disconnected")
		if s := in.Stats(); s.State != transport.Connecting || !strings.Contains(s.LastError, "mux.test") {
			t.Fatalf("%+v", s)
		}
		for _, host := range []string{"127.0.0.2", "127.0.0.3"} {
			names.set(host)
			testenv.Eventually(t, "a refusal", func() bool { return strings.Contains(in.Stats().LastError, host+":9999: connect") })
			send(t, "tcp://"+host+":9999", packet(0, 100))
		}
		in.expect(t, packet(0, 100), packet(0, 100))
		if s := in.Stats(); s.Connections != 2 || s.Reconnects != 1 {
			t.Errorf("%+v", s)
		}
	})
}

func TestOutputNoticesAClientWhoseHostHasVanished(t *testing.T) {
	testenv.InNamespace(t, func() {
		out := openLive(t, "tcp://127.0.0.1:9999?timeout=300ms")
		dial(t, "127.0.0.1:9999")
		awaitClients(t, out.Output, 1)
		testenv.IP(t, "link set lo down")
		write(t, out.Output, packet(0, 100))
		awaitClients(t, out.Output, 0)
		if s := out.Stats(); s.ClientsDropped != 1 {
			t.Errorf("%+v", s)
		}
	})
}

func TestStalledClientDoesNotDelayShutdown(t *testing.T) {
	t.Parallel()
	out := openLive(t, "tcp://127.0.0.1:0?timeout=0")
	dial(t, out.LocalAddr().String())
	healthy := dial(t, out.LocalAddr().String())
	awaitClients(t, out.Output, 2)
	large := packet(0, 1<<20)
	for range 14 {
		write(t, out.Output, large)
		testenv.Must(io.CopyN(io.Discard, healthy, 1<<20))
	}
	// A stall shows only with time.
	last, moved := uint64(0), time.Now()
	testenv.Eventually(t, "a stall", func() bool {
		if queued := out.Clients(1)[0].Queued; queued != last {
			last, moved = queued, time.Now()
		}
		return time.Since(moved) > 2*time.Second
	})
	began := time.Now()
	testenv.Check(t, out.Close(t.Context()))
	if s := out.Stats(); time.Since(began) >= 2*time.Second || s.ClientsDropped != 1 || s.Dropped == 0 {
		t.Errorf("after %v: %+v", time.Since(began), s)
	}
}

func TestInterfaceIsDeletedAndRecreated(t *testing.T) {
	testenv.InNamespace(t, func() {
		transport.CheckOften()
		for _, setting := range []string{"all/accept_local=1", "all/rp_filter=0", "default/rp_filter=0"} {
			name, value, _ := strings.Cut(setting, "=")
			testenv.Check(t, os.WriteFile("/proc/sys/net/ipv4/conf/"+name, []byte(value), 0))
		}
		create := func() {
			testenv.IP(t, "link add name tx type veth peer name rx")
			for i, end := range []string{"tx", "rx"} {
				testenv.IP(t, fmt.Sprintf("address add 192.0.2.%d/24 dev %s", i+1, end),
					fmt.Sprintf("address add 2001:db8::%d/64 dev %s nodad", i+1, end), "link set dev "+end+" up")
			}
			testenv.IP(t, "route add 239.9.0.0/16 dev rx")
		}
		create()
		var inputs []*reader
		var outputs []*writer
		for _, link := range [][2]string{
			{"udp://239.1.2.3:9001?interface=rx", "udp://239.1.2.3:9001?interface=tx"},
			{"udp://[ff15::3]:9002?interface=rx", "udp://[ff15::3]:9002?interface=tx"},
			{"udp://0.0.0.0:9003?interface=rx", "udp://192.0.2.2:5000:9003?interface=tx"},
			{"udp://239.9.2.3:9004", "udp://239.9.2.3:9004?interface=192.0.2.1"},
		} {
			inputs, outputs = append(inputs, read(t, link[0])), append(outputs, openLive(t, link[1]))
		}
		inputs = append(inputs, read(t, "tcp://:9005?end=server&interface=rx"))
		for i, out := range outputs {
			out.reach(t, inputs[i])
		}

		testenv.IP(t, "link delete dev tx")
		testenv.Eventually(t, "the state down", func() bool {
			return inputs[0].Stats().State == transport.Down && !slices.ContainsFunc(outputs, func(w *writer) bool { return w.Stats().State != transport.Down })
		})
		create()
		for i, out := range outputs {
			out.reach(t, inputs[i])
		}
		openLive(t, "tcp://192.0.2.2:9005?end=client&interface=tx").reach(t, inputs[4])
		awaitLog(t, &inputs[0].log, "no longer unable to receive")
		if s := inputs[0].Stats(); s.State != transport.Up || s.Reconnects != 1 || s.Failures != 1 || s.LastError == "" {
			t.Errorf("%+v", s)
		}
	})
}

// Only CAP_NET_ADMIN passes the cap, so the test gives it up.
func TestCappedReceiveBufferGetsAWarning(t *testing.T) {
	testenv.InNamespace(t, func() {
		runtime.LockOSThread() // capabilities belong to a thread, which ends with the test
		testenv.Check(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &new([2]unix.CapUserData)[0]))
		if log := read(t, "udp://127.0.0.1:0?rcvbuf=512M").log.String(); !strings.Contains(log, "not 536870912: raise the system's limit") {
			t.Fatal(log)
		}
	})
}
