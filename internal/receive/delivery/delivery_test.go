package delivery_test

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

func TestOnlyAFrameForATransmitterIsAFeed(t *testing.T) {
	const mdiPointer, profile = "*ptr\x00\x00\x00\x40DMDI\x00\x01\x00\x00", "rpro\x00\x00\x00\x08A"
	for payload, want := range map[string]bool{mdiPointer: true, mdiPointer + profile: false, profile: false} {
		packet := af.Packet{Header: af.Header{Major: 1, Type: af.TypeTAG}, Payload: []byte(payload)}
		frame := delivery.FrameOf(&pft.Packet{Bytes: testenv.Must(packet.Append(nil))})
		if delivery.IsFeed(&frame) != want || want && frame.Protocol != mdi.ProtocolMDI {
			t.Errorf("%q is taken for %q", payload, frame.Protocol)
		}
	}
}

func TestOneLostFrameIsNoSilence(t *testing.T) {
	for _, period := range []time.Duration{24 * time.Millisecond, 100 * time.Millisecond, 400 * time.Millisecond} {
		if silence := delivery.Silence(period); silence <= 2*period || silence > time.Second {
			t.Errorf("%v at a period of %v", silence, period)
		}
	}
}
