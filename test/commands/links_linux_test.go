package commands_test

import (
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestNothingComesOutOfAGroupAndTheLogHintsWhy(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		newShell(t).run("dcp-recv -i udp://239.1.2.3:9998?interface=lo --for 100ms -o out.af").
			says("on interface lo", "no datagrams", "interface=", "IGMP", "rp_filter")
	})
}
