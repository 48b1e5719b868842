package dcp_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
)

func returns(t *testing.T, what string, call func()) {
	t.Helper()
	done := make(chan struct{})
	go func() { defer close(done); call() }()
	select {
	case <-done:
	case <-time.After(testenv.Patience):
		t.Fatalf("%s hangs", what)
	}
}

func TestChangeInputsWithAFullQueue(t *testing.T) {
	const size, fill = 60_000, 70 // just over 4 MiB
	r := newReceiver(t, dcp.ReceiverConfig{}, "udp://127.0.0.1:0")
	for n := range fill + 1 {
		sendDatagram(t, r.Stats().Inputs[0], testenv.Must(af.New(uint16(n), make([]byte, size)).Append(nil)))
		testenv.Eventually(t, "the datagram", func() bool { return r.Stats().Inputs[0].Bytes > uint64(n+1)*size })
	}
	returns(t, "ChangeInputs", func() { testenv.Check(t, r.ChangeInputs(parsed("udp://127.0.0.1:0?rcvbuf=65536")...)) })
	r.Stop()
	if got := len(testenv.SplitAF(receiveAll(t, r))); got != fill+1 {
		t.Errorf("%d packets came out, want %d", got, fill+1)
	}
}

func TestAStalledTapDoesNotHoldUpStats(t *testing.T) {
	entered, leave := make(chan struct{}), make(chan struct{})
	defer close(leave)
	r := newReceiver(t, dcp.ReceiverConfig{Tap: func(int, []transport.Unit) { close(entered); <-leave }}, "udp://127.0.0.1:0")
	sendDatagram(t, r.Stats().Inputs[0], packet(0))
	<-entered
	returns(t, "Stats", func() { r.Stats() })
}

func TestSendWithAnEndedContextWritesNoOutput(t *testing.T) {
	paths := []string{filepath.Join(t.TempDir(), "a.af"), filepath.Join(t.TempDir(), "b.af")}
	s := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, paths...))
	ended, end := context.WithCancel(t.Context())
	end()
	for _, err := range []error{s.Send(ended, tag.New("test", nil)), s.Forward(ended, packet(5), time.Time{})} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
	testenv.Check(t, s.Send(t.Context(), tag.New("test", nil)))
	testenv.Check(t, s.Close(t.Context()))
	for _, path := range paths {
		got := testenv.SplitAF(testenv.Must(os.ReadFile(path)))
		if len(got) != 1 || testenv.Must(af.Parse(got[0])).Seq != 0 {
			t.Errorf("%s has %d packets, want only SEQ 0", path, len(got))
		}
	}
}

func TestAFullOutputCostsTheOthersNothingWhenTheContextEnds(t *testing.T) {
	path := filepath.Join(t.TempDir(), "b.af")
	s := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "tcp://127.0.0.1:0", path))
	deaf := testenv.Must(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(s.Stats()[0].Local)))
	defer func() { _ = deaf.Close() }()
	testenv.Check(t, s.AwaitConnections(t.Context()))
	sent := 0
	for err := error(nil); err == nil; sent++ {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		err = s.Send(ctx, tag.New("test", make([]byte, 100_000)))
		cancel()
	}
	ended, end := context.WithCancel(t.Context())
	end()
	testenv.Check(t, s.Close(ended))
	if got := len(testenv.SplitAF(testenv.Must(os.ReadFile(path)))); got != sent {
		t.Errorf("the file has %d of %d packets", got, sent)
	}
}

func TestARepairWithAllTheParityDoesNotWaitOnUDP(t *testing.T) {
	r := newReceiver(t, dcp.ReceiverConfig{Wait: time.Hour}, "udp://127.0.0.1:0")
	// One codeword of 144 bytes in 6 fragments, of which 2 hold as much as its parity.
	whole := testenv.Must(af.New(0, make([]byte, 96-af.Overhead)).Append(nil))
	wire, layout, err := (&pft.Encoder{Config: pft.Config{FEC: 2}}).Append(nil, 0, whole)
	testenv.Check(t, err)
	if layout.Count != 6 {
		t.Fatalf("the layout is %+v", layout)
	}
	sendDatagram(t, r.Stats().Inputs[0], wire[2*layout.FragmentSize:])
	returns(t, "Receive", func() { testenv.Must(r.Receive(t.Context())) })
}
