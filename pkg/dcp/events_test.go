package dcp_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// allEvents closes the Receiver.
func allEvents(t *testing.T, r *dcp.Receiver) (all []dcp.Event) {
	testenv.Check(t, r.Close())
	for e := range r.Events() {
		all = append(all, e)
	}
	return all
}

func TestASwitchIsHeardAsItHappens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		frames := signalFrames(mdi.Signal{Audio: mdi.AudioTone}, 100)
		r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true}}, recording(t, frames[:10]...), recording(t, frames...))
		began := time.Now()
		testenv.Must(r.Receive(t.Context())) // it starts the files
		e, spare := <-r.Events(), r.Stats().Inputs[1]
		if e.Kind != dcp.Switched || e.Number != 1 || e.Cause != dcp.SwitchOnSilence || e.Input != spare.Address || !spare.Active {
			t.Errorf("got %#v", e)
		}
		// The main's last frame comes at 3.6 s, and the spare's third after it shows the silence.
		if after := time.Since(began); after != 4800*time.Millisecond || !e.Time.Equal(time.Now()) {
			t.Errorf("an event of %v was heard after %v", e.Time.Sub(began), after)
		}
		receiveAll(t, r)
		if rest := allEvents(t, r); len(rest) > 0 {
			t.Errorf("then %v", rest)
		}
	})
}

func TestAnOrderIsNoFaultAndCanBeOverruled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		frames := signalFrames(mdi.Signal{Audio: mdi.AudioTone}, 60)
		r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true}}, recording(t, frames...), recording(t, frames[:20]...))
		takeRun(t, r, 5)
		testenv.Check(t, r.Force(1))
		receiveAll(t, r)
		got := slices.DeleteFunc(allEvents(t, r), func(e dcp.Event) bool { return e.Kind == dcp.Lost })
		inputs := r.Stats().Inputs
		if len(got) != 3 || got[0].Kind != dcp.Switched || got[0].Cause != 0 || got[0].Input != inputs[1].Address ||
			got[1].Cause != dcp.SwitchOnSilence || got[2].Kind != dcp.Overruled || got[2].Input != inputs[0].Address {
			t.Errorf("got %#v", got)
		}
	})
}

func TestTheStandbyProgrammeAndTheLossAreHeard(t *testing.T) {
	for _, live := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Hour)
			frames := signalFrames(mdi.Signal{Audio: mdi.AudioTone}, 60)
			r := newReceiver(t, dcp.ReceiverConfig{
				Continuity: dcp.Continuity{Grid: true, Standby: testenv.Must(dcp.LoadStandby("gen:mdi"))}, Fill: 2,
				Timing: dcp.Timing{Release: live}, Sources: dcp.Sources{Switch: live, SwitchHold: time.Second},
			}, recording(t, slices.Concat(frames[:6], frames[20:])...))
			packets, _ := takeRun(t, r, 50)
			missed := len(slices.DeleteFunc(packets, func(p dcp.Packet) bool { return !p.Filler }))
			got := allEvents(t, r)
			if len(got) != 3 || got[0].Kind != dcp.StandbyBegan || got[1].Kind != dcp.StandbyEnded || got[2].Kind != dcp.Lost || got[2].Packets != missed {
				t.Errorf("live %v: for %d frames, got %v", live, missed, got)
			}
		})
	}
}

func TestEventsThatNobodyReadsMakeWayForNewOnes(t *testing.T) {
	const gaps = 3 * dcp.MaxEvents
	var everyOther [][]byte
	for n := range gaps + 1 {
		everyOther = append(everyOther, packet(2*n))
	}
	r := newReceiver(t, dcp.ReceiverConfig{}, recording(t, everyOther...))
	receiveAll(t, r)
	got := allEvents(t, r)
	if s := r.Stats(); len(got) != dcp.MaxEvents || s.Lost != gaps || s.Delivered != gaps+1 {
		t.Fatalf("%d events, %+v", len(got), s)
	}
	for i, e := range got {
		if e.Kind != dcp.Lost || e.Packets != 1 || e.Number != uint64(gaps-dcp.MaxEvents+1+i) {
			t.Errorf("event %d is %#v", i, e)
		}
	}
}

func TestKindsAndCausesPrintAsWords(t *testing.T) {
	got := fmt.Sprint(dcp.Switched, dcp.StandbyEnded, dcp.EventKind(99), dcp.SwitchOnAudio, dcp.SwitchOnSilence|dcp.SwitchOnLoss, dcp.SwitchCauses(0))
	if want := "switched standby_ended unknown audio silence,loss none"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
