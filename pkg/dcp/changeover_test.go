package dcp_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
)

func TestStatsSayWhetherEachSpareIsAligned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour) // a stamp of zero seconds would be none
		r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true}}, "gen:mdi?offset=2s", "gen:mdi?offset=2s", "gen:mdi?offset=3200ms")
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
