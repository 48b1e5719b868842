package dcp_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// warmUp packets fill every memory of a file's receiver, and counted ones follow.
	warmUp, counted = 1500, 1000
	// growth allows for tables and queues that still grow, which is rare.
	growth = counted / 5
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

func allocationsOf(step func()) float64 {
	for range warmUp - counted {
		step()
	}
	return testing.AllocsPerRun(1, func() { // which runs it once more beforehand
		for range counted {
			step()
		}
	})
}

func TestFilesAllocateNothingForEachPacket(t *testing.T) {
	n, path := newNumbered(), filepath.Join(t.TempDir(), "steady.pft")
	sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "dcp.file.pft:"+path+"?fec=2"))
	sending := allocationsOf(func() { n.send(t, sender) })
	testenv.Check(t, sender.Close(t.Context()))

	receiver := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, path))
	receiving := allocationsOf(func() { n.receive(t, receiver) })
	testenv.Check(t, receiver.Close())
	if sending > growth || receiving > growth {
		t.Fatalf("%d packets took %v allocations to send, and %v to receive", counted, sending, receiving)
	}
}

func TestLiveLinkAllocatesNothingForEachPacket(t *testing.T) {
	n, receiver := newNumbered(), newReceiver(t, dcp.ReceiverConfig{}, "udp://127.0.0.1:0")
	address := fmt.Sprintf("dcp.udp.pft://%s?fec=2", receiver.Stats().Inputs[0].Local)
	sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, address))
	allocations := allocationsOf(func() {
		n.send(t, sender)
		n.receive(t, receiver)
	})
	testenv.Check(t, sender.Close(t.Context()))
	// For its first 10 s, a live receiver makes a new entry for each Pseq.
	if allocations > 2*counted+growth {
		t.Fatalf("%d packets took %v allocations", counted, allocations)
	}
}
