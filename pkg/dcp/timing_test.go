package dcp_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// releaseError returns by how much the next packet misses its time.
func releaseError(tb testing.TB, r *dcp.Receiver, offset time.Duration) time.Duration {
	tb.Helper()
	frame, _ := mdi.Inspect(testenv.Must(r.Receive(tb.Context())).Payload)
	return time.Since(frame.Time.Add(offset))
}

func TestReceiveReturnsPacketsAtTheirStamps(t *testing.T) {
	for _, speed := range []float64{0, 1} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Hour - mdi.LeapSeconds*time.Second) // to a slot of the grid
			const offset = -700 * time.Millisecond
			r := newReceiver(t, dcp.ReceiverConfig{Timing: dcp.Timing{Release: true, Offset: offset}, Replay: dcp.Replay{Speed: speed}}, "gen:mdi?offset=2s")
			for n := range 500 {
				if missed := releaseError(t, r, offset); missed != 0 {
					t.Fatalf("packet %d missed its time by %v", n, missed)
				}
			}
			if s := r.Stats(); s.Delivered != 500 || s.Release.Late+s.Release.FarAhead != 0 || speed == 1 && s.Release.MinMargin != 2*time.Second+offset {
				t.Fatalf("got %d, %+v", s.Delivered, s.Release)
			}
		})
	}
}

func TestStopLetsOutWhatIsHeld(t *testing.T) {
	r := newReceiver(t, dcp.ReceiverConfig{Timing: dcp.Timing{Delay: time.Hour}}, "udp://127.0.0.1:0")
	sendDatagrams(t, r, packet(0), packet(1))
	r.Stop()
	if got := receiveAll(t, r); !slices.Equal(got, slices.Concat(packet(0), packet(1))) {
		t.Fatalf("got %d bytes", len(got))
	}
}
