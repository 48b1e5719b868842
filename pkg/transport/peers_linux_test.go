package transport_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

func TestAMultipathClientGetsTheStream(t *testing.T) {
	out := openLive(t, "tcp://127.0.0.1:0")
	var dialer net.Dialer
	dialer.SetMultipathTCP(true)
	conn := testenv.Must(dialer.DialContext(t.Context(), "tcp", out.LocalAddr().String()))
	defer func() { _ = conn.Close() }()
	testenv.Eventually(t, "the client", func() bool { return out.Stats().Clients == 1 })
	write(t, out.Output, packet(0, 100))
	if _, err := io.ReadFull(conn, make([]byte, 100)); err != nil || strings.Contains(out.log.String(), "WARN") {
		t.Errorf("%v\n%s", err, &out.log)
	}
}

func TestAGroupAndUnicastShareAPort(t *testing.T) {
	testenv.InNamespace(t, func() {
		for i, host := range []string{"", "", "0.0.0.0", "0.0.0.0", "127.0.0.1", "127.0.0.1"} {
			port := fmt.Sprint(":", 9000+i)
			addresses := []string{"udp://" + host + port, "udp://239.1.2.3" + port + "?interface=lo"}
			var inputs [2]*reader
			for _, which := range []int{i % 2, 1 - i%2} {
				inputs[which] = read(t, addresses[which])
			}
			send(t, addresses[1], packet(1, 100))
			send(t, "udp://127.0.0.1"+port, packet(0, 100))
			inputs[0].expect(t, packet(0, 100))
			inputs[1].expect(t, packet(1, 100))
			if _, err := transport.OpenInput(parse("udp://"+port), transport.InputOptions{}); !errors.Is(err, unix.EADDRINUSE) {
				t.Errorf("a second unicast input beside %s gives %v", addresses[0], err)
			}
		}
	})
}

func TestAGroupLeavesAnotherProgramItsUnicast(t *testing.T) {
	testenv.InNamespace(t, func() {
		// For a group, package net binds the wildcard address with SO_REUSEADDR.
		other := testenv.Must(net.ListenPacket("udp4", "239.9.9.9:9998"))
		read(t, "udp://239.1.2.3:9998?interface=lo")
		send(t, "udp://127.0.0.1:9998", packet(0, 100))
		testenv.Check(t, other.SetDeadline(time.Now().Add(10*time.Second)))
		_, _, err := other.ReadFrom(make([]byte, 100))
		testenv.Check(t, err)
	})
}

func TestRoutersMaySplitDatagramsAndOnlyLargeOnesWarn(t *testing.T) {
	testenv.InNamespace(t, func() {
		testenv.IP(t, "link set lo mtu 1420")
		read(t, "udp://239.1.2.3:9998?interface=lo")
		wire := testenv.Must(ipv4.NewRawConn(testenv.Must(net.ListenPacket("ip4:udp", "0.0.0.0"))))
		out := openLive(t, "dcp.udp.pft://239.1.2.3:9998?interface=lo")
		write(t, out.Output, packet(0, 1392))
		header, _, _, err := wire.ReadFrom(make([]byte, 2000))
		if err != nil || header.Flags&ipv4.DontFragment != 0 || strings.Contains(out.log.String(), "MTU") {
			t.Fatalf("%v, %v\n%s", header, err, &out.log)
		}
		write(t, out.Output, packet(0, 1393))
		awaitLog(t, &out.log, "set maxpaklen=1392")
	})
}

func TestTheLogNamesARoutedInterfaceThatHasNoAddress(t *testing.T) {
	testenv.InNamespace(t, func() {
		testenv.IP(t, "link add bare type veth peer name other", "link set bare up", "link set other up",
			"address add 192.0.2.1/24 dev other", "route add 224.0.0.0/4 dev bare")
		awaitLog(t, &read(t, "udp://239.1.2.3:9998").log, "on interface bare")
		awaitLog(t, &openLive(t, "udp://239.1.2.3:9998").log, "on interface bare")
		// This is how ODR names an interface.
		awaitLog(t, &read(t, "udp://192.0.2.1@239.1.2.3:9999").log, "write udp://239.1.2.3:9999?interface=192.0.2.1")
		if in := read(t, "udp://192.0.2.2@239.1.2.3:9999"); strings.Contains(in.log.String(), "this host") {
			t.Error(&in.log)
		}
	})
}

func TestAReplyComesFromTheAddressThatWasAsked(t *testing.T) {
	testenv.InNamespace(t, func() {
		for address, asked := range map[string]string{"udp://:9998": "127.0.0.9:9998", "udp://0.0.0.0:9999": "127.0.0.9:9999"} {
			in, conn := read(t, address), testenv.Must(net.Dial("udp", asked))
			testenv.Must(conn.Write([]byte("ping")))
			testenv.Check(t, in.Reply(in.expect(t, []byte("ping"))[0].Peer, []byte("pong")))
			testenv.Check(t, conn.SetDeadline(time.Now().Add(10*time.Second)))
			_, err := conn.Read(make([]byte, 4)) // a connected socket takes no other source
			testenv.Check(t, err)
		}
	})
}

func TestATimeoutCountsAsAFailure(t *testing.T) {
	silent := openLive(t, "tcp://127.0.0.1:0")
	dialling, listening := read(t, fmt.Sprintf("tcp://%s?timeout=20ms", silent.LocalAddr())), read(t, "tcp://127.0.0.1:0?end=server&timeout=20ms")
	openLive(t, fmt.Sprintf("tcp://%s?end=client", listening.LocalAddr()))
	testenv.Eventually(t, "failures", func() bool { return dialling.Stats().Failures > 0 && listening.Stats().Failures > 0 })
}

func TestALiveNamedPipeOutlastsItsReader(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe.af")
	testenv.Check(t, unix.Mkfifo(path, 0o600))
	out := openLive(t, path)
	for n := range 3 {
		pipe := testenv.Must(os.OpenFile(path, os.O_RDWR, 0))
		write(t, out.Output, packet(n, 100))
		got := make([]byte, 100)
		testenv.Check(t, pipe.SetDeadline(time.Now().Add(10*time.Second)))
		if _, err := io.ReadFull(pipe, got); err != nil || !bytes.Equal(got, packet(n, 100)) {
			t.Fatalf("reader %d: %v\n%s", n, err, &out.log)
		}
		testenv.Check(t, pipe.Close())
		write(t, out.Output, packet(9, 100))
		testenv.Eventually(t, "the drop", func() bool { return out.Stats().Dropped == uint64(n+1) })
	}
	if s := out.Stats(); s.State != transport.Down || s.Failures != 3 {
		t.Errorf("%+v", s)
	}
}

func TestLineSettingsThatMissTheirStandardWarn(t *testing.T) {
	for query, want := range map[string]string{
		"framing=hdlc&station=00": "no station's", "framing=hdlc": "4094 octets is too long", "framing=hdlc&fcs=32&bitrate=19200&stopbits=2&flowctrl=rtscts": "",
		"framing=ft1.2&parity=none": "needs parity=even", "framing=ft1.1&stopbits=2": "and stopbits=1", "parity=odd": "refused 115200 bit/s, 8O1",
	} {
		path := filepath.Join(t.TempDir(), "tty")
		testenv.NewPty(t, path)
		out := openLive(t, "dcp.ser:"+path+"?"+query)
		if strings.Contains(query, "hdlc") {
			write(t, out.Output, packet(0, 4091), packet(1, 4092))
		}
		if log := out.log.String(); !strings.Contains(log, want) || want == "" && strings.Contains(log, "WARN") {
			t.Errorf("%s does not say %q:\n%s", query, want, log)
		}
	}
}

func TestAStationTakesTheGlobalAddress(t *testing.T) {
	for station, want := range map[string]uint64{"ff": 1, "0203": 1, "05": 0} {
		path := filepath.Join(t.TempDir(), "line.af") + "?framing=hdlc&station="
		send(t, path+station, packet(0, 100))
		if got := readAll(t, path+"0203").Stats().Units; got != want {
			t.Errorf("%d units for station %s", got, station)
		}
	}
}
