package transport_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

func dial(t *testing.T, address string) net.Conn {
	conn := testenv.Must((&net.Dialer{}).DialContext(t.Context(), "tcp", address))
	t.Cleanup(func() { _ = conn.Close() })
	testenv.Check(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	return conn
}

func awaitClients(t *testing.T, out *transport.Output, n uint64) {
	t.Helper()
	testenv.Eventually(t, "clients", func() bool { return out.Stats().Clients == n })
}

func TestTCPOutputListens(t *testing.T) {
	out := openOutput(t, "tcp://127.0.0.1:0", transport.OutputOptions{})
	write(t, out, packet(99, 100)) // nobody is there yet
	first, second := read(t, "tcp://"+out.LocalAddr().String()), read(t, "tcp://"+out.LocalAddr().String())
	awaitClients(t, out, 2)
	write(t, out, packets(0, 50)...)
	testenv.Check(t, out.Close(t.Context()))
	first.expect(t, packets(0, 50)...)
	second.expect(t, packets(0, 50)...)
	if s := out.Stats(); s.Packets != 50 || s.Dropped != 1 || s.Connections != 2 {
		t.Fatalf("%+v", s)
	}
}

func TestTCPInputListens(t *testing.T) {
	in := read(t, "tcp://127.0.0.1:0?end=server")
	send(t, "tcp://"+in.LocalAddr().String()+"?end=client", packets(0, 50)...)
	in.expect(t, packets(0, 50)...)
}

func TestTCPClientRedialsAndDropsPartialData(t *testing.T) {
	server := listenTCP(t, "127.0.0.1:0")
	in, torn := read(t, "tcp://"+server.Addr().String()), packet(1, 100)
	for _, stream := range [][]byte{slices.Concat(packet(0, 100), torn[:40]), slices.Concat(torn[40:], packet(2, 100))} {
		conn := testenv.Must(server.Accept())
		testenv.Must(conn.Write(stream))
		testenv.Check(t, conn.Close())
	}
	in.expect(t, packet(0, 100), packet(2, 100))
}

func TestTCPReadsSplitPacketsJoinThemAndHoldNoise(t *testing.T) {
	in := read(t, "tcp://127.0.0.1:0?end=server")
	conn, sent := dial(t, in.LocalAddr().String()), 0
	for piece := range slices.Chunk(slices.Concat([]byte("AF noise PF"), packet(0, 100), packet(1, 100), []byte{0, 'A'}, packet(2, 100)), 73) {
		sent += testenv.Must(conn.Write(piece))
		testenv.Eventually(t, "the read", func() bool { return in.Stats().Bytes == uint64(sent) })
	}
	in.expect(t, packets(0, 3)...)
}

func TestLyingLengthDoesNotStallAConnection(t *testing.T) {
	in := read(t, "tcp://127.0.0.1:0?end=server")
	conn := dial(t, in.LocalAddr().String())
	testenv.Must(conn.Write(slices.Concat(packet(0, 100), packet(1, 900_000)[:10], packet(2, 100))))
	peer := in.expect(t, packet(0, 100), packet(2, 100))[0].Peer

	testenv.Check(t, in.Reply(peer, []byte("pong")))
	if answer := testenv.Must(io.ReadAll(io.LimitReader(conn, 4))); string(answer) != "pong" {
		t.Fatalf("the reply is %q", answer)
	}
}

func TestTCPAllow(t *testing.T) {
	out := openOutput(t, "tcp://127.0.0.1:0?allow=192.0.2.0/24", transport.OutputOptions{})
	got, _ := io.ReadAll(dial(t, out.LocalAddr().String()))
	testenv.Check(t, out.Close(t.Context()))
	if len(got) != 0 || out.Stats().Connections != 0 {
		t.Fatalf("a peer that is not allowed got in: %+v", out.Stats())
	}
	in := read(t, "tcp://127.0.0.1:1:0?end=server")
	dial(t, in.LocalAddr().String())
	in.awaitFault(t, "not_allowed")
}

func TestStalledClientIsDroppedAndHoldsUpNobody(t *testing.T) {
	out := openOutput(t, "tcp://127.0.0.1:0?timeout=0", transport.OutputOptions{Drop: true})
	dial(t, out.LocalAddr().String())
	healthy := dial(t, out.LocalAddr().String())
	awaitClients(t, out, 2)
	sent := packet(0, 1<<20)
	got := make([]byte, len(sent))
	for range 64 { // more than its queue and the kernel's buffers hold
		write(t, out, sent)
		if _, err := io.ReadFull(healthy, got); err != nil || !bytes.Equal(got, sent) {
			t.Fatalf("the healthy client: %v", err)
		}
	}
	awaitClients(t, out, 1)
	if s, list := out.Stats(), out.Clients(10); s.ClientsDropped != 1 || s.Overruns == 0 || len(list) != 1 || list[0].Peer.String() != healthy.LocalAddr().String() {
		t.Errorf("%+v\n%+v", s, list)
	}
	testenv.Check(t, out.Close(t.Context()))
}

func TestWithoutDropTheWriterWaitsUntilItsContextEnds(t *testing.T) {
	out := openOutput(t, "tcp://127.0.0.1:0", transport.OutputOptions{})
	dial(t, out.LocalAddr().String())
	awaitClients(t, out, 1)
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	for burst := (transport.Burst{Bytes: packet(0, 1<<20)}); out.Write(ctx, burst) == nil; {
		if s := out.Stats(); s.Packets > 64 || s.Dropped > 0 {
			t.Fatalf("the writer did not wait: %+v", s)
		}
	}
	testenv.Check(t, out.Close(ctx))
}

func listenTCP(t *testing.T, address string) net.Listener {
	server := testenv.Must((&net.ListenConfig{}).Listen(t.Context(), "tcp", address))
	t.Cleanup(func() { _ = server.Close() })
	return server
}

func TestConnectionThatDiesSilentlyIsRedialled(t *testing.T) {
	server := listenTCP(t, "127.0.0.1:0")
	in, torn := read(t, "tcp://"+server.Addr().String()+"?timeout=200ms"), packet(1, 100)
	for _, stream := range [][]byte{slices.Concat(packet(0, 100), torn[:40]), slices.Concat(torn[40:], packet(2, 100))} {
		// On a busy machine, the input may give up a connection before it is served.
		for before := in.Stats().Bytes; in.Stats().Bytes == before; {
			conn := testenv.Must(server.Accept())
			_, _ = conn.Write(stream)
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}
	in.expect(t, packet(0, 100), packet(2, 100))
	if s := in.Stats(); s.Reconnects == 0 || !strings.Contains(s.LastError, "has sent nothing for 200ms") {
		t.Errorf("%+v", s)
	}
}

func TestServerForgetsPeersThatGoWhileItHasNoStream(t *testing.T) {
	out := openLive(t, "tcp://127.0.0.1:0")
	in := read(t, "tcp://"+out.LocalAddr().String()+"?timeout=10ms")
	testenv.Eventually(t, "redials", func() bool { return out.Stats().Connections >= 3 })
	in.stop()
	testenv.Eventually(t, "the peers to go", func() bool { return out.Stats().Clients <= 1 })
}

func TestReconnectingModulatorGetsThePrerollAndThenTheStream(t *testing.T) {
	for setting, first := range map[string]int{"0": 20, "5": 15, "1m": 0, "1ns": 20} {
		out := openLive(t, "tcp://127.0.0.1:0?preroll="+setting)
		write(t, out.Output, packets(0, 20)...)
		in := read(t, "tcp://"+out.LocalAddr().String())
		awaitClients(t, out.Output, 1)
		write(t, out.Output, packets(20, 25)...)
		in.expect(t, packets(first, 25)...)
		if s := out.Stats(); s.Packets != uint64(25-first) || s.Dropped != uint64(first) || s.State != transport.Up {
			t.Errorf("preroll=%s: %+v", setting, s)
		}
	}
}

func TestPrerollJoinsARunningStreamWithoutGapOrRepeat(t *testing.T) {
	const preroll, clients = 3, 20
	out := openOutput(t, fmt.Sprint("tcp://127.0.0.1:0?preroll=", preroll), transport.OutputOptions{})
	write(t, out, packets(0, preroll)...)
	var joining sync.WaitGroup
	joining.Go(func() {
		for range clients {
			conn, got := dial(t, out.LocalAddr().String()), make([]byte, 100*(preroll+2))
			testenv.Must(io.ReadFull(conn, got))
			_ = conn.Close()
			all := testenv.SplitAF(got)
			for i, p := range all {
				if binary.BigEndian.Uint16(p[6:]) != binary.BigEndian.Uint16(all[0][6:])+uint16(i) {
					t.Errorf("packet %d of a connection is out of sequence", i)
				}
			}
		}
	})
	for n := preroll; out.Stats().Connections < clients || out.Stats().Clients > 0; n++ {
		write(t, out, packet(n, 100))
	}
	joining.Wait()
	testenv.Check(t, out.Close(t.Context()))
}

func TestPrerollIsBounded(t *testing.T) {
	out, large := openLive(t, "tcp://127.0.0.1:0?preroll=1m"), packet(0, 1<<20)
	write(t, out.Output, slices.Repeat([][]byte{large}, 20)...)
	if s := out.Stats(); s.Dropped != 13 || s.State != transport.Listening {
		t.Errorf("%+v", s)
	}
}

func TestBadTCPParameters(t *testing.T) {
	for _, query := range []string{"preroll=-1", "preroll=1.5", "preroll=2m", "preroll=10001", "timeout=5", "timeout=-1s", "timeout=1ms", "timeout=25h"} {
		name, _, _ := strings.Cut(query, "=")
		if _, err := transport.ParseAddress("tcp://127.0.0.1:1?" + query); err == nil || !strings.Contains(err.Error(), name+": ") {
			t.Errorf("%s: %v", query, err)
		}
	}
}

func TestCrowdOfClientsIsCountedRatherThanLogged(t *testing.T) {
	out := openLive(t, "tcp://127.0.0.1:0")
	for range 80 {
		dial(t, out.LocalAddr().String())
	}
	awaitClients(t, out.Output, 80)
	if log := out.log.String(); strings.Count(log, "connected to") == 80 || len(out.Clients(7)) != 7 {
		t.Error(log)
	}
}

func TestSilentConnectionsKeepNoSenderOut(t *testing.T) {
	in := read(t, "tcp://127.0.0.1:0?end=server")
	first := dial(t, in.LocalAddr().String())
	testenv.Must(first.Write(packet(0, 100)))
	in.expect(t, packet(0, 100))
	for i := range 30 {
		_, _ = dial(t, in.LocalAddr().String()).Write(bytes.Repeat([]byte("junk"), i%2)) // it may have been displaced
	}
	testenv.Must(dial(t, in.LocalAddr().String()).Write(packet(1, 100)))
	in.expect(t, packets(0, 2)...)
	testenv.Must(first.Write(packet(2, 100)))
	in.expect(t, packets(0, 3)...)
}
