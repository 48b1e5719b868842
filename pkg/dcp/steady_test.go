package dcp_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

// A numbered makes packets that all differ, and checks those that come back.
type numbered struct {
	item           tag.Item
	sent, received int
}

func newNumbered() *numbered { return &numbered{item: tag.New("test", make([]byte, 600))} }

func (n *numbered) fill(number int) []byte {
	for i := range n.item.Value {
		n.item.Value[i] = byte(number >> (i % 2 * 8))
	}
	return n.item.Value
}

func (n *numbered) send(t *testing.T, sender *dcp.Sender) {
	n.fill(n.sent)
	if err := sender.Send(t.Context(), n.item); err != nil {
		t.Fatal(err)
	}
	n.sent++
}

func (n *numbered) receive(t *testing.T, receiver *dcp.Receiver) {
	p, err := receiver.Receive(t.Context())
	if err != nil || !bytes.HasSuffix(p.Payload, n.fill(n.received)) {
		t.Fatalf("packet %d has other bytes, or %v", n.received, err)
	}
	clear(p.Bytes)
	receiver.Recycle(p)
	n.received++
}

// allocationsOf returns the mean over n steps, after n more to fill the tables.
func allocationsOf(n int, step func()) float64 {
	return testing.AllocsPerRun(1, func() {
		for range n {
			step()
		}
	}) / float64(n)
}

func TestFilesAllocateNothingForEachPacket(t *testing.T) {
	n, path := newNumbered(), filepath.Join(t.TempDir(), "steady.pft")
	sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "dcp.file.pft:"+path+"?fec=2"))
	sending := allocationsOf(8000, func() { n.send(t, sender) })
	testenv.Check(t, sender.Close(t.Context()))

	receiver := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, path))
	receiving := allocationsOf(8000, func() { n.receive(t, receiver) })
	testenv.Check(t, receiver.Close())
	// A queue may fill for the first time at any moment, with about 1,000 packets.
	if sending > 0.2 || receiving > 0.2 {
		t.Fatalf("a packet took %v allocations to send, and %v to receive", sending, receiving)
	}
}

func TestLiveLinkAllocatesNothingForEachPacket(t *testing.T) {
	n, receiver := newNumbered(), newReceiver(t, dcp.ReceiverConfig{}, "udp://127.0.0.1:0")
	address := fmt.Sprintf("dcp.udp.pft://%s?fec=2", receiver.Stats().Inputs[0].Local)
	sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, address))
	allocations := allocationsOf(1000, func() {
		n.send(t, sender)
		n.receive(t, receiver)
	})
	testenv.Check(t, sender.Close(t.Context()))
	// For its first 10 s, a live receiver makes a new entry for each Pseq: two allocations.
	if allocations > 2.5 {
		t.Fatalf("a packet took %v allocations", allocations)
	}
}

func TestOutputsAllocateNothingForEachPacket(t *testing.T) {
	udp, tcp := testenv.Must(net.ListenPacket("udp", "127.0.0.1:0")), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _, _ = udp.Close(), tcp.Close() }()
	go func() {
		if conn, err := tcp.Accept(); err == nil {
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	for _, address := range []string{
		fmt.Sprintf("dcp.udp.pft://%s?fec=1&spread=1ms", udp.LocalAddr()), fmt.Sprintf("tcp://%s?end=client&preroll=10", tcp.Addr()),
	} {
		n, sender := newNumbered(), testenv.Must(dcp.NewSender(dcp.SenderConfig{}, address))
		allocations := allocationsOf(300, func() {
			n.send(t, sender)
			time.Sleep(time.Millisecond)
		})
		testenv.Check(t, sender.Close(t.Context()))
		if allocations > 0.7 {
			t.Errorf("%s: a packet took %v allocations", address, allocations)
		}
	}
}

func TestFileLeftUnreadHasNoIncompletePacket(t *testing.T) {
	var stream []byte
	for n := range 3000 {
		stream = append(stream, bytes.Join(fragments(pft.Config{MTU: 50}, n), nil)...)
	}
	r := newReceiver(t, dcp.ReceiverConfig{}, testenv.File(t, "long.pft", stream))
	testenv.Must(r.Receive(t.Context()))
	testenv.Check(t, r.Close())
	if s := r.Stats(); s.Reassembly != (pft.Stats{}) || s.Inputs[0].Bytes == uint64(len(stream)) {
		t.Fatalf("%d of %d bytes read: %+v", s.Inputs[0].Bytes, len(stream), s.Reassembly)
	}
}
