package udp

import (
	"bytes"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
)

func TestEveryWayOfWritingGivesTheSameDatagrams(t *testing.T) {
	units := slices.Collect(slices.Chunk(testenv.Noise(testenv.Rand(1), 70*100+33), 100))
	for _, c := range []struct {
		name            string
		behind, refused bool
	}{{"in a batch", false, false}, {"as segments", true, false}, {"with segments refused", true, true}} {
		t.Run(c.name, func(t *testing.T) {
			loopback := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
			conn, peer := testenv.Must(net.ListenUDP("udp4", loopback)), testenv.Must(net.ListenUDP("udp4", loopback))
			defer func() { _, _ = conn.Close(), peer.Close() }()
			raw := testenv.Must(conn.SyscallConn())
			if c.refused { // the kernel cuts no message that goes without checksums
				testenv.Check(t, raw.Control(func(fd uintptr) {
					testenv.Check(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1))
				}))
			}

			w := datagramWriter{behind: c.behind}
			testenv.Check(t, w.Write(&udpSocket{udpConn: conn}, route{peer: sock.AddrPort(peer.LocalAddr())}, units))
			if want := knowsSegments(raw) && !c.refused; w.canSegment != want {
				t.Errorf("canSegment is %v", w.canSegment)
			}
			testenv.Check(t, peer.SetReadDeadline(time.Now().Add(testenv.Patience)))
			buffer := make([]byte, maxDatagram)
			for i, want := range units {
				if got := buffer[:testenv.Must(peer.Read(buffer))]; !bytes.Equal(got, want) {
					t.Fatalf("datagram %d has %d bytes, or other ones", i, len(got))
				}
			}
		})
	}
}
