package commands_test

import (
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestASecondSenderInACaptureIsNamedAndLeftOut(t *testing.T) {
	s, capture := newShell(t), testenv.Vector(t, "field/two-senders.pcap")
	s.start("dcp-recv --analyze -o one.af -i "+capture).exits(1).says("192.0.2.2", "foreign 30", "second sender")
	s.expectFile("one.af", testenv.ReadVector(t, "field/two-senders.expected.af"))

	s.run("dcp-recv -o all.af --report all.json -i dcp.file://" + capture + "?senders=all")
	if got := s.report("all.json").Packets.Delivered; got != 70 {
		t.Errorf("senders=all delivered %d of 70 packets", got)
	}
}
