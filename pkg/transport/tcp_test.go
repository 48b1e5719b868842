package transport_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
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
	server := testenv.Must((&net.ListenConfig{}).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	defer func() { _ = server.Close() }()
	in, torn := read(t, "tcp://"+server.Addr().String()), packet(1, 100)
	for _, stream := range [][]byte{slices.Concat(packet(0, 100), torn[:40]), slices.Concat(torn[40:], packet(2, 100))} {
		conn := testenv.Must(server.Accept())
		testenv.Must(conn.Write(stream))
		testenv.Check(t, conn.Close())
	}
	in.expect(t, packet(0, 100), packet(2, 100))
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
	out := openOutput(t, "tcp://127.0.0.1:0", transport.OutputOptions{Drop: true})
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
