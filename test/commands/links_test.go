package commands_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// withMultiplex returns a shell that has a capture of a real multiplexer as
// in.pcap, and the 40 AF packets in it.
func withMultiplex(t *testing.T) (shell, []byte) {
	t.Helper()
	sh := newShell(t)
	sh.write("in.pcap", testenv.ReadVector(t, "odr/large-udp-fec3.pcap"))
	return sh, testenv.ReadVector(t, "odr/large.af")
}

func (s shell) expectCleanStream(want []byte) {
	s.t.Helper()
	s.expectFile("out.af", want)
	if r := s.report("r.json"); r.Packets.Delivered != 40 || r.Packets.Repaired+r.Packets.Lost+r.Packets.Duplicate+r.Packets.Late+r.Restarts != 0 {
		s.t.Errorf("%+v", r)
	}
}

// The long wait keeps a busy machine from looking like a lossy link.
const receiveMultiplex = "dcp-recv -o out.af --count 40 --wait 30s --report r.json -i "

func TestRealMultiplexOverEveryLink(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		senderListens  bool
		listen, remote string
	}{
		"UDP":                   {false, "udp://127.0.0.1:0", "dcp.udp.pft://PEER?fec=2"},
		"UDP with addresses":    {false, "udp://127.0.0.1:0?daddr=2", "DCP.UDP.PFT://PEER?saddr=1&daddr=2&maxpaklen=700"},
		"UDP, bare AF":          {false, "dcp.udp.pft://127.0.0.1:0", "udp://PEER"},
		"TCP, sender listens":   {true, "tcp://127.0.0.1:0", "tcp://PEER"},
		"TCP, receiver listens": {false, "tcp://127.0.0.1:0?end=server", "dcp.tcp.pft://PEER?end=client&fec=sp"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sh, want := withMultiplex(t)
			first, second := receiveMultiplex, "dcp-send -i in.pcap --speed 2 -o "
			if c.senderListens {
				first, second = second, first
			}
			listener := sh.start(first + c.listen)
			sh.run(second + strings.Replace(c.remote, "PEER", listener.listening(), 1)).says("41.67 packets/s")
			listener.exits(0)
			sh.expectCleanStream(want)
		})
	}
}

func TestRealMultiplexThroughAFile(t *testing.T) {
	sh, want := withMultiplex(t)
	sh.run("dcp-send -i in.pcap -o dcp.file.pft:out.pft?fec=3&saddr=1&daddr=2")
	sh.run(receiveMultiplex + "out.pft")
	sh.expectCleanStream(want)
	sh.run(receiveMultiplex + "out.pft?daddr=3").says("filtered by address")
	sh.expectFile("out.af", nil)
}

func TestSilentLinkEndsOnTimeAndSaysWhy(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-recv -i udp://127.0.0.1:0 --for 100ms --report r.json").says("no datagrams")
	if r := sh.report("r.json"); len(r.Diagnosis) != 1 {
		t.Fatalf("%+v", r)
	}
	sh.write("old.af", numbered(0, 100))
	sh.run("dcp-send -i gen:mdi -o tcp://127.0.0.1:0 -o old.af --for 100ms").says("has had no connection", "delivered 0")
	sh.expectFile("old.af", numbered(0, 100))
}

func (p *process) connect() net.Conn {
	conn := testenv.Must(net.Dial("tcp", p.listening()))
	p.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// The client needs longer for the stream than a stalled one is given.
func TestSlowClientThatTalksGetsTheWholeStream(t *testing.T) {
	for _, speed := range []string{"0", "1000"} {
		t.Run("speed "+speed, func(t *testing.T) {
			t.Parallel()
			sender := newShell(t).start("dcp-send -i gen:test?size=6000 --count 2000 -o tcp://127.0.0.1:0 --speed " + speed)
			conn := sender.connect()
			var got int64
			for err := error(nil); err == nil; time.Sleep(20 * time.Millisecond) {
				var n int64
				n, err = io.CopyN(io.Discard, conn, 64<<10)
				got += n
				_, _ = conn.Write([]byte("\n"))
			}
			sender.exits(0)
			if got != 2000*6000 {
				t.Fatalf("got %d bytes\n%s", got, &sender.stderr)
			}
		})
	}
}

func TestStalledClientIsLeftBehindAndCounted(t *testing.T) {
	t.Parallel()
	sender := newShell(t).start("dcp-send -i gen:test?size=6000 --count 2500 -o tcp://127.0.0.1:0 --speed 1000")
	sender.connect()
	sender.exits(0).says("packets not sent")
}

// The link is cut by the sender's own schedule, which the fragments' numbers give,
// so that a busy machine does not change what is lost.
func TestBurstLossOfTheStatedLengthLosesNothing(t *testing.T) {
	t.Parallel()
	const period, span = 24 * time.Millisecond, 480 * time.Millisecond
	sh, want := withMultiplex(t)
	// Repairs without spare parity take the whole wait.
	receiver := sh.start("dcp-recv -o out.af --count 40 --wait 2s -i udp://127.0.0.1:0")
	link, to := testenv.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})), testenv.Must(net.ResolveUDPAddr("udp", receiver.listening()))
	_ = link.SetReadBuffer(2 << 20) // whatever is granted helps on a busy machine
	defer func() { _ = link.Close() }()
	testenv.Check(t, link.SetDeadline(time.Now().Add(testenv.Patience)))
	sender := sh.start("dcp-send -i in.pcap -o dcp.udp.pft://" + link.LocalAddr().String() + "?fec=3&spread=20")
	var stated []string
	testenv.Eventually(t, "the start-up line", func() bool {
		stated = regexp.MustCompile(`added delay 480ms, survives an outage of (\S+)`).FindStringSubmatch(sender.stderr.String())
		return stated != nil
	})
	outage := testenv.Must(time.ParseDuration(stated[1]))

	var first uint16
	cut, interleaved := map[uint16]bool{}, false
	for n, buffer := 0, make([]byte, 1500); ; n++ {
		size, _, err := link.ReadFrom(buffer)
		testenv.Check(t, err)
		f := testenv.Must(pft.Parse(buffer[:size]))
		if n == 0 {
			first = f.Pseq
		}
		interleaved = interleaved || f.Pseq != first && n < f.Count
		due := time.Duration(f.Pseq-first)*period + span*time.Duration(f.Index+1)/time.Duration(f.Count)
		if due >= 600*time.Millisecond && due < 600*time.Millisecond+outage {
			cut[f.Pseq] = true
		} else {
			testenv.Must(link.WriteTo(buffer[:size], to))
		}
		if n+1 == 40*f.Count {
			break
		}
	}
	sender.exits(0)
	receiver.exits(0)
	sh.expectFile("out.af", want)
	if outage < 3*period || len(cut) < 20 || !interleaved {
		t.Errorf("an outage of %v hit %d packets", outage, len(cut))
	}
}

func TestLogPipeThatIsFullOrClosedDelaysNoPacket(t *testing.T) {
	for _, closed := range []bool{false, true} {
		t.Run(fmt.Sprint("closed ", closed), func(t *testing.T) {
			t.Parallel()
			sh, want := withMultiplex(t)
			reader, writer, err := os.Pipe()
			testenv.Check(t, err)
			defer func() { _, _ = reader.Close(), writer.Close() }()
			if err := writer.SetWriteDeadline(time.Now().Add(100 * time.Millisecond)); err != nil {
				t.Skip("a pipe cannot be filled here: ", err)
			}
			for err == nil {
				_, err = writer.Write(make([]byte, 4096))
			}
			if closed {
				testenv.Check(t, reader.Close())
			}
			sender := sh.command("dcp-send -i in.pcap -o out.af")
			sender.Stderr = writer
			sender.start().exits(0)
			sh.expectFile("out.af", want)
		})
	}
}
