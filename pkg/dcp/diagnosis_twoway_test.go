package dcp_test

import (
	"net"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
)

func TestDiagnosisOfASubscriber(t *testing.T) {
	silent := testenv.Must(net.ListenPacket("udp4", "127.0.0.1:0"))
	defer func() { testenv.Check(t, silent.Close()) }()
	r := newReceiver(t, dcp.ReceiverConfig{}, "udp://"+silent.LocalAddr().String()+"?end=client")
	if got := r.Diagnose(); len(got) != 1 || !strings.Contains(got[0], "not subscribed") {
		t.Errorf("got %q", got)
	}
}
