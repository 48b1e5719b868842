package dcp_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func TestABadAddressIsNamedByItsPlace(t *testing.T) {
	_, err := dcp.NewReceiver(dcp.ReceiverConfig{}, "udp://127.0.0.1:27101", "udp://127.0.0.1:271020")
	if !errors.Is(err, transport.ErrAddress) || !strings.HasPrefix(err.Error(), "address 2 of 2: ") || !strings.Contains(err.Error(), "the port") {
		t.Error(err)
	}
}
