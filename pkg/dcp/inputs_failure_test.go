package dcp_test

import (
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
)

func TestFailedChangeOfInputsKeepsTheOldSocket(t *testing.T) {
	r := newReceiver(t, dcp.ReceiverConfig{}, "udp://127.0.0.1:0")
	before := r.Stats().Inputs[0]
	sendDatagram(t, before, packet(0))
	testenv.Must(r.Receive(t.Context()))

	err := r.ChangeInputs(parsed("udp://127.0.0.1:0?interface=absent0")...)
	if after := r.Stats().Inputs[0]; err == nil || after.Local != before.Local || after.Packets != 1 {
		t.Errorf("got %v and %+v", err, after)
	}
}
