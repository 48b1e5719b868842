package dcp_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/profiles"
)

func packet(n int) []byte {
	return testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), 1000)))
}

func fragments(config pft.Config, n int) [][]byte {
	wire, layout, err := (&pft.Encoder{Config: config}).Append(nil, uint16(n), packet(n))
	return slices.Collect(slices.Chunk(testenv.Must(wire, err), layout.FragmentSize))
}

func newReceiver(t *testing.T, config dcp.ReceiverConfig, addresses ...string) *dcp.Receiver {
	t.Helper()
	r, err := dcp.NewReceiver(config, addresses...)
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, r.Close()) })
	return r
}

func receiveAll(t *testing.T, r *dcp.Receiver) (stream []byte) {
	t.Helper()
	for {
		p, err := r.Receive(t.Context())
		if errors.Is(err, io.EOF) {
			return stream
		}
		testenv.Check(t, err)
		stream = append(stream, p.Bytes...)
	}
}

func sendDatagrams(t *testing.T, r *dcp.Receiver, datagrams ...[]byte) {
	t.Helper()
	conn := testenv.Must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(r.Stats().Inputs[0].Local)))
	for _, datagram := range datagrams {
		testenv.Must(conn.Write(datagram))
	}
	testenv.Check(t, conn.Close())
	testenv.Eventually(t, "the datagrams", func() bool {
		in := r.Stats().Inputs[0]
		return in.Units+in.Faults["not_allowed"] == uint64(len(datagrams))
	})
}

func TestEveryVector(t *testing.T) {
	for name, expected := range testenv.Manifest(t) {
		r, want := newReceiver(t, dcp.ReceiverConfig{}, testenv.Vector(t, name)), testenv.ReadVector(t, expected)
		got, s := receiveAll(t, r), r.Stats()
		if !bytes.Equal(got, want) || s.Repaired+s.Lost+s.Duplicate+s.Late+s.Restarts != 0 || len(s.Inputs[0].Faults) > 0 {
			t.Errorf("%s: %d of %d bytes, %+v", name, len(got), len(want), s)
		}
	}
}

func TestLiveLossIsRepairedOrCounted(t *testing.T) {
	r, fec := newReceiver(t, dcp.ReceiverConfig{Wait: time.Hour}, "udp://127.0.0.1:0"), pft.Config{FEC: 2}
	sendDatagrams(t, r, slices.Concat(fragments(fec, 0), fragments(fec, 2)[2:], fragments(fec, 3)[4:], fragments(fec, 4), fragments(fec, 1))...)
	r.Stop()
	got, s := receiveAll(t, r), r.Stats()
	if !bytes.Equal(got, slices.Concat(packet(0), packet(1), packet(2), packet(4))) || s.Repaired != 1 || s.Lost != 1 || s.Reassembly.Incomplete != 1 {
		t.Fatalf("%d bytes, %+v", len(got), s)
	}
}

func TestGapIsGivenUpWithoutFurtherTraffic(t *testing.T) {
	r := newReceiver(t, dcp.ReceiverConfig{Wait: time.Millisecond}, "udp://127.0.0.1:0")
	sendDatagrams(t, r, packet(0), packet(2))
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	for _, want := range []uint16{0, 2} {
		if p, err := r.Receive(ctx); err != nil || p.Seq != want {
			t.Fatalf("SEQ %d, %v; want %d", p.Seq, err, want)
		}
	}
}

func TestFilesOfTwoPathsMerge(t *testing.T) {
	var paths [2][]byte
	var want []byte
	for n := range 300 {
		want = append(want, packet(n)...)
		for i, fragment := range fragments(pft.Config{FEC: 2}, n) {
			paths[i%2] = append(paths[i%2], fragment...)
		}
	}
	r := newReceiver(t, dcp.ReceiverConfig{}, testenv.File(t, "a", paths[0]), testenv.File(t, "b", paths[1]))
	if got := receiveAll(t, r); !bytes.Equal(got, want) {
		t.Fatalf("%d of %d bytes", len(got), len(want))
	}
}

func TestDiagnosis(t *testing.T) {
	addressed := fragments(pft.Config{FEC: 2, Address: pft.Address{Present: true, Source: 1}}, 0)
	for _, c := range []struct {
		config    dcp.ReceiverConfig
		query     string
		datagrams [][]byte
		want      string
	}{
		{want: "no datagrams"},
		{datagrams: [][]byte{[]byte("GET / HTTP/1.1")}, want: "not DCP"},
		{query: "?saddr=2", datagrams: addressed, want: "filtered by address"},
		{query: "?allow=192.0.2.1", datagrams: addressed, want: "filtered by address"},
		{datagrams: addressed[4:], want: "too few fragments"},
		{config: dcp.ReceiverConfig{Profile: profiles.B}, datagrams: addressed[1:], want: "profile B"},
		{config: dcp.ReceiverConfig{Profile: profiles.C}, datagrams: addressed, want: "profile C"},
		{config: dcp.ReceiverConfig{MaxPacket: 500}, datagrams: addressed, want: "(MaxPacket)"},
		{config: dcp.ReceiverConfig{MaxPacket: 500}, datagrams: [][]byte{packet(0)}, want: "(MaxPacket)"},
	} {
		r := newReceiver(t, c.config, "udp://127.0.0.1:0"+c.query)
		sendDatagrams(t, r, c.datagrams...)
		if got := r.Diagnose(); len(got) != 1 || !strings.Contains(got[0], c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestFileWithoutDCPIsAnError(t *testing.T) {
	for _, content := range [][]byte{nil, testenv.Noise(testenv.Rand(1), 100_000), packet(0)[:999]} {
		path := testenv.File(t, "holiday.jpg", content)
		if _, err := newReceiver(t, dcp.ReceiverConfig{}, path).Receive(t.Context()); !errors.Is(err, dcp.ErrNoDCP) || !strings.Contains(err.Error(), path) {
			t.Errorf("%d bytes: %v", len(content), err)
		}
	}
}

// arrivals returns when each of the first packets is received, on a fake clock.
func arrivals(t *testing.T, speed float64, address string, count int) (times []time.Duration) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r, start := newReceiver(t, dcp.ReceiverConfig{Replay: dcp.Replay{Speed: speed}}, address), time.Now()
		for range count {
			testenv.Must(r.Receive(t.Context()))
			times = append(times, time.Since(start))
		}
	})
	return times
}

func TestPace(t *testing.T) {
	const ms = time.Millisecond
	record := func(name, source string, times ...time.Duration) string {
		path, r := filepath.Join(t.TempDir(), name), newReceiver(t, dcp.ReceiverConfig{}, source)
		s := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, path))
		for _, at := range times {
			testenv.Check(t, s.Forward(t.Context(), testenv.Must(r.Receive(t.Context())).Bytes, time.Unix(100, 0).Add(at)))
		}
		testenv.Check(t, s.Close(t.Context()))
		return path
	}
	for _, c := range []struct {
		speed   float64
		address string
		want    []time.Duration
	}{
		{1, "gen:mdi", []time.Duration{0, 400 * ms, 800 * ms}},
		{2, "gen:mdi?mode=E", []time.Duration{0, 50 * ms, 100 * ms}},
		{1, "gen:test?rate=1000", []time.Duration{0, ms, 2 * ms}},
		{0, "gen:test", []time.Duration{0, 0, 0}},
		{1, record("timed.fio", "gen:test", 0, 7*ms, time.Second), []time.Duration{0, 7 * ms, time.Second}},
		{1, record("timed.pcap", "gen:test", 0, 7*ms, time.Second), []time.Duration{0, 7 * ms, time.Second}},
		{1, record("pause.fio", "gen:mdi", 0, time.Hour, time.Hour+ms), []time.Duration{0, 400 * ms, 401 * ms}},
		{1, record("untimed.af", "gen:mdi?mode=E", 0, 0, 0), []time.Duration{0, 100 * ms, 200 * ms}},
	} {
		if got := arrivals(t, c.speed, c.address, len(c.want)); !slices.Equal(got, c.want) {
			t.Errorf("%s at speed %v: %v, want %v", c.address, c.speed, got, c.want)
		}
	}
}

func TestEndedContextLosesNoPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newReceiver(t, dcp.ReceiverConfig{Replay: dcp.Replay{Speed: 1}}, "gen:mdi")
		testenv.Must(r.Receive(t.Context()))
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := r.Receive(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatal(err)
		}
		if p := testenv.Must(r.Receive(t.Context())); p.Seq != 1 {
			t.Fatalf("SEQ %d", p.Seq)
		}
	})
}
