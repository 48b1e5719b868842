package dcp_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
)

func TestAWrongFramingIsNotBlamedOnLoss(t *testing.T) {
	for _, framing := range []string{"ft1.1", "ft1.2"} {
		path := filepath.Join(t.TempDir(), "line.pft")
		sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, path+"?framing="+framing))
		for range 3 {
			testenv.Check(t, sender.Send(t.Context(), tag.New("test", make([]byte, 2000))))
		}
		testenv.Check(t, sender.Close(t.Context()))
		receiver := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, path))
		_, err := receiver.Receive(t.Context())
		if said := fmt.Sprint(err, receiver.Diagnose()); !strings.Contains(said, "the same framing=") {
			t.Errorf("%s: %s", framing, said)
		}
		testenv.Check(t, receiver.Close())
	}
}
