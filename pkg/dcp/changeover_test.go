package dcp_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

func TestStatsSayWhetherEachSpareIsAligned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour - mdi.LeapSeconds*time.Second) // to a slot of the grid
		later := mdi.Signal{Start: time.Now().Add(3200 * time.Millisecond), FirstCounter: uint32((time.Hour + 2*time.Second) / (400 * time.Millisecond))}
		var recording []byte
		for n := range uint16(12) {
			recording = append(recording, testenv.Must(gen.Wrap(n, later.Frame(uint64(n))))...)
		}
		unaligned := testenv.File(t, "later.af", recording)
		r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true}}, "gen:mdi?offset=2s", "gen:mdi?offset=2s", unaligned)
		for range 10 {
			testenv.Must(r.Receive(t.Context()))
		}
		for i, want := range []dcp.Alignment{{}, {Known: true, Aligned: true}, {Known: true, Offset: 1200 * time.Millisecond}} {
			if got := r.Stats().Inputs[i].Alignment; got != want {
				t.Errorf("input %d: got %+v, want %+v", i, got, want)
			}
		}
	})
}

func TestAnUnknownSwitchCauseIsRefused(t *testing.T) {
	_, err := dcp.NewReceiver(dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true, SwitchOn: 1 << 9}}, "gen:mdi")
	if !errors.Is(err, dcp.ErrConfig) {
		t.Fatalf("got %v", err)
	}
}
