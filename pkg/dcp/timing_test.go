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

func TestEveryKindOfFrameTellsWhenItWasDue(t *testing.T) {
	const offset = -700 * time.Millisecond
	// Files that are switched go the way of live inputs.
	for _, switched := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Hour)
			frames := signalFrames(mdi.Signal{Audio: mdi.AudioTone}, 30)
			r := newReceiver(t, dcp.ReceiverConfig{
				Continuity: dcp.Continuity{Grid: true, Standby: testenv.Must(dcp.LoadStandby("gen:mdi"))}, Fill: 2,
				Timing: dcp.Timing{Release: true, Offset: offset}, Sources: dcp.Sources{Switch: switched},
			}, recording(t, slices.Concat(frames[:6], frames[20:])...))
			testenv.Must(r.Receive(t.Context()))
			time.Sleep(time.Second) // a slow caller changes no due time
			packets, kinds := takeRun(t, r, 10)
			if kinds != "rrrrrffsss" {
				t.Fatalf("got %s", kinds)
			}
			for n, p := range packets {
				if frame, _ := p.Frame(); !p.Due.Equal(frame.Time.Add(offset)) {
					t.Errorf("switched %v: frame %d with the stamp %v was due at %v", switched, n, frame.Time, p.Due)
				}
			}
		})
	}
}

func TestOnlyTimingGivesADueTime(t *testing.T) {
	for _, delay := range []time.Duration{0, time.Second} {
		synctest.Test(t, func(t *testing.T) {
			frames := encoded(mdi.Signal{}, 12)
			r := newReceiver(t, dcp.ReceiverConfig{Timing: dcp.Timing{Delay: delay}, Fill: 1, Replay: dcp.Replay{Speed: 1}},
				recording(t, slices.Concat(frames[:6], frames[7:])...))
			for n := range frames {
				p := testenv.Must(r.Receive(t.Context()))
				var want time.Time
				if delay > 0 {
					want = time.Now()
				}
				if !p.Due.Equal(want) || p.Filler != (n == 6) {
					t.Errorf("with a delay of %v, frame %d was due at %v, not %v; filler %v", delay, n, p.Due, want, p.Filler)
				}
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
