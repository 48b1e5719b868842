package dcp_test

import (
	"bytes"
	"net"
	"os"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
)

func TestChangeOutputsTouchesOnlyWhatChanges(t *testing.T) {
	t.Chdir(t.TempDir())
	s := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "kept.af", "old.af"))
	send := func() { testenv.Check(t, s.Send(t.Context(), tag.New("info", []byte("on air")))) }
	send()
	if setOutputs(t, s, "stray.af", "no/such/directory.af") == nil {
		t.Fatal("an output that cannot be opened was accepted")
	}
	send()
	testenv.Check(t, setOutputs(t, s, "new.af", "kept.af"))
	send()
	testenv.Check(t, s.Close(t.Context()))

	kept := testenv.Must(os.ReadFile("kept.af"))
	parts := append(testenv.Must(os.ReadFile("old.af")), testenv.Must(os.ReadFile("new.af"))...)
	if stats := s.Stats(); stats[0].Packets != 1 || stats[1].Packets != 3 || !bytes.Equal(kept, parts) {
		t.Errorf("%+v; %d bytes kept, %d in parts", stats, len(kept), len(parts))
	}
	if _, err := os.Stat("stray.af"); err == nil {
		t.Error("the failed change has left a file")
	}
	if setOutputs(t, s, "late.af") == nil {
		t.Error("a closed sender has opened an output")
	}
}

func TestChangeOutputsHandsOverAPort(t *testing.T) {
	free := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	testenv.Check(t, free.Close())
	s := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "tcp://"+free.Addr().String()))
	changed := "dcp.tcp.pft://" + free.Addr().String() + "?fec=2"
	testenv.Check(t, setOutputs(t, s, changed))
	if stats := s.Stats(); len(stats) != 1 || stats[0].Address != changed || stats[0].Local.String() != free.Addr().String() {
		t.Errorf("%+v", stats)
	}
	testenv.Check(t, s.Close(t.Context()))
}

func setOutputs(t *testing.T, s *dcp.Sender, texts ...string) error {
	t.Helper()
	var addresses []transport.Address
	for _, text := range texts {
		addresses = append(addresses, testenv.Must(transport.ParseAddress(text)))
	}
	return s.ChangeOutputs(t.Context(), addresses...)
}
