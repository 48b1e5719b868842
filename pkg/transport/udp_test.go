package transport_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

func listenUDP(t *testing.T) *net.UDPConn {
	conn := testenv.Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = conn.Close() })
	testenv.Check(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
	return conn
}

func TestUDPCarriesEachUnitAsADatagram(t *testing.T) {
	in := read(t, "udp://127.0.0.1:0")
	out := openOutput(t, "udp://"+in.LocalAddr().String(), transport.OutputOptions{})
	largest := packet(0, 65507)
	testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: []byte("onetwo3"), UnitSize: 3}))
	if runtime.GOOS != "linux" {
		largest = packet(0, 9000) // the default limit on macOS
	}
	write(t, out, packet(0, 65508), largest)
	testenv.Check(t, out.Close(t.Context()))
	units := in.expect(t, []byte("one"), []byte("two"), []byte("3"), largest)
	if !units[0].Peer.Addr().IsLoopback() || units[0].Time.IsZero() {
		t.Errorf("from %v at %v", units[0].Peer, units[0].Time)
	}
	got := out.Stats()
	if want := (transport.OutputStats{Health: got.Health, Packets: 2, Units: 4, Bytes: uint64(7 + len(largest)), Dropped: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestUDPReply(t *testing.T) {
	in, peer := read(t, "udp://127.0.0.1:0"), listenUDP(t)
	testenv.Must(peer.WriteToUDPAddrPort([]byte("ping"), in.LocalAddr()))
	testenv.Check(t, in.Reply(in.expect(t, []byte("ping"))[0].Peer, []byte("pong")))
	answer := make([]byte, 10)
	if n, err := peer.Read(answer); string(answer[:n]) != "pong" {
		t.Fatalf("%q, %v", answer[:n], err)
	}
}

func TestUDPSourcePortAndAllow(t *testing.T) {
	known := listenUDP(t)
	in := read(t, fmt.Sprintf("udp://%s:0?allow=192.0.2.0/24,127.0.0.1", known.LocalAddr()))
	send(t, "udp://"+in.LocalAddr().String(), []byte("wrong port"))
	in.awaitFault(t, "not_allowed")
	testenv.Must(known.WriteToUDPAddrPort([]byte("right"), in.LocalAddr()))
	in.expect(t, []byte("right"))

	closed := read(t, "udp://127.0.0.1:0?allow=192.0.2.0/24")
	send(t, "udp://"+closed.LocalAddr().String(), []byte("wrong network"))
	closed.awaitFault(t, "not_allowed")
	closed.expect(t)
}

func TestStoppedInputYieldsWhatTheKernelHolds(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reads datagrams in batches")
	}
	in := open(t, "udp://127.0.0.1:0")
	send(t, "udp://"+in.LocalAddr().String(), packets(0, 100)...)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	<-in.start(stopped, t).done
	in.expect(t, packets(0, 100)...)
}

func TestStoppedInputReadsTheRestOfABurst(t *testing.T) {
	const fragments = 6
	stopped, stop := context.WithCancel(t.Context())
	stop()
	// A machine that stalls between two fragments ends the burst, so one try cannot decide.
	for range 20 {
		in, peer, got := open(t, "udp://127.0.0.1:0"), listenUDP(t), 0
		sendNext := func() { testenv.Must(peer.WriteToUDPAddrPort([]byte("fragment"), in.LocalAddr())) }
		sendNext()
		testenv.Check(t, in.Run(stopped, func(units []transport.Unit) bool {
			got += len(units)
			if got < fragments {
				time.Sleep(time.Millisecond) // so that the input has seen the stop
				sendNext()
			}
			return true
		}))
		if got == fragments {
			return
		}
	}
	t.Fatal("every burst was cut")
}

func TestLargeBareAFWarnsOnce(t *testing.T) {
	var log testenv.Log
	out := openOutput(t, "udp://"+listenUDP(t).LocalAddr().String(), transport.OutputOptions{Log: slog.New(slog.NewTextHandler(&log, nil))})
	write(t, out, packet(0, 1400), packet(1, 1401), packet(2, 1402))
	testenv.Check(t, out.Close(t.Context()))
	if text := log.String(); strings.Count(text, "dcp.udp.pft") != 1 || !strings.Contains(text, "1401 bytes") {
		t.Fatal(text)
	}
}

func TestUnknownInterfaceListsTheKnownOnes(t *testing.T) {
	_, err := transport.OpenInput(parse("udp://127.0.0.1:0?interface=nosuch0"), transport.InputOptions{})
	if known := testenv.Must(net.Interfaces())[0].Name; err == nil || !strings.Contains(err.Error(), known) {
		t.Fatal(err)
	}
}

func TestUDPPeerThatWasDownMissesNothingOnceItIsUp(t *testing.T) {
	peer := listenUDP(t)
	address := "udp://" + peer.LocalAddr().String()
	testenv.Check(t, peer.Close())
	out := openLive(t, address)
	write(t, out.Output, packets(0, 3)...)
	testenv.Eventually(t, "the writes", func() bool { return out.Stats().Packets == 3 })
	in := read(t, address)
	write(t, out.Output, packets(3, 6)...)
	in.expect(t, packets(3, 6)...)
}

func TestBatchOfManyFragmentsArrivesWholeAndInOrder(t *testing.T) {
	in, all := read(t, "udp://127.0.0.1:0"), packets(0, 150)
	out := openLive(t, "dcp.udp.pft://"+in.LocalAddr().String())
	testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: slices.Concat(all...), UnitSize: 100}))
	in.expect(t, all...)
}

func TestSpreadPacesFragmentsByThePeriodOfTheBurst(t *testing.T) {
	in, all := read(t, "udp://127.0.0.1:0"), packets(0, 4)
	out, began := openLive(t, "dcp.udp.pft://"+in.LocalAddr().String()+"?spread=200%"), time.Now()
	testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: slices.Concat(all...), UnitSize: 100, Period: 100 * time.Millisecond}))
	testenv.Check(t, out.Close(t.Context()))
	for i, unit := range in.expect(t, all...) {
		if after := unit.Time.Sub(began); after < time.Duration(i+1)*50*time.Millisecond {
			t.Errorf("fragment %d came after %v", i, after)
		}
	}
	if s := out.Stats(); s.Packets != 1 || s.Units != 4 || s.Bytes != 400 || s.Dropped != 0 {
		t.Errorf("%+v", s)
	}
}

func TestSpreadOutputThatMustCloseSendsTheRestAtOnce(t *testing.T) {
	in, all := read(t, "udp://127.0.0.1:0"), packets(0, 4)
	out := openLive(t, "dcp.udp.pft://"+in.LocalAddr().String()+"?spread=10s")
	testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: slices.Concat(all...), UnitSize: 100}))
	ended, end := context.WithCancel(t.Context())
	end()
	began := time.Now()
	testenv.Check(t, out.Close(ended))
	if time.Since(began) > 9*time.Second {
		t.Error("it kept to the spread")
	}
	in.expect(t, all...)
}

func TestSpreadNeedsPFT(t *testing.T) {
	if err := parse("udp://127.0.0.1:9998?spread=4").CheckOutput(); err == nil || !strings.Contains(err.Error(), "dcp.udp.pft") {
		t.Fatal(err)
	}
}
