package alarm

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/testenv"
)

func TestASteadyLossOnDRMRaisesOneAlarm(t *testing.T) {
	for seed := range uint64(20) {
		rng := testenv.Rand(seed)
		s := report.Stream{State: report.Running, Inputs: []report.Input{{Endpoint: report.Endpoint{ID: "a"}}, {Endpoint: report.Endpoint{ID: "b"}}}}
		var board Board
		changes := 0
		for second := range 1800 {
			for range 2 + second%2 {
				s.Packets.Delivered++
				for i := range s.Inputs {
					if i == 0 || rng.Float64() >= 0.08 {
						s.Inputs[i].Packets++
						s.Inputs[i].Whole++
					}
				}
			}
			for _, change := range board.Update(time.Unix(int64(second), 0), s) {
				if change.Kind == pathLoss.Name {
					changes++
				}
			}
		}
		if changes != 1 {
			t.Errorf("seed %d: %d changes in half an hour", seed, changes)
		}
	}
}

func TestAPathThatLosesFragmentsIsNamed(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		if second >= 100 && second < 130 {
			s.Inputs[1].Fragments -= 32
			s.Inputs[1].MissingFragments += 32
		}
	})
	if want := "109+path_loss/b 147-path_loss/b"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestADisabledInputHasLostNothing(t *testing.T) {
	for length := 1; length < 15; length++ {
		got := story(func(second int, s *report.Stream) {
			in := &s.Inputs[1]
			in.Disabled = second >= 100 && second < 100+length
			if in.Disabled {
				in.Fragments, in.Whole = in.Fragments-400, in.Whole-42
			}
		})
		if got != "" {
			t.Errorf("after %d s: %s", length, got)
		}
	}
}

func TestALoopedFaultStopsFlapping(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		s.Unfit = ""
		if second >= 100 && second < 400 && second%20 < 5 {
			s.Unfit = "rule 3"
		}
	})
	if want := "100+unfit 107-unfit 120+unfit 415-unfit"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestARelayThatStoodStillBlamesNoSender(t *testing.T) {
	s := report.Stream{State: report.Running, Inputs: []report.Input{{Endpoint: report.Endpoint{ID: "a", State: report.Up}}}}
	var board Board
	board.Update(time.Unix(100, 0), s)
	s.State, s.IdleSeconds = report.Silent, 8
	board.Update(time.Unix(108, 0), s)
	if text := board.Raised()[0].Text; strings.Contains(text, "sender") || !strings.Contains(text, "stood still for 8 s") {
		t.Error(text)
	}
}

func TestAFreezeIsToldAlthoughItsBacklogHasEndedTheSilence(t *testing.T) {
	s := report.Stream{State: report.Running}
	var board Board
	board.Update(time.Unix(100, 0), s)
	board.Update(time.Unix(112, 0), s)
	if raised := board.Raised(); len(raised) != 1 || !strings.HasPrefix(raised[0].Text, "no packet for 12 s") {
		t.Error(raised)
	}
}

func TestAnInputThatWasJustEnabledIsNotBlamed(t *testing.T) {
	s := report.Stream{State: report.Running, Inputs: []report.Input{{Endpoint: report.Endpoint{ID: "a", State: report.Up}, Disabled: true}}}
	var board Board
	for second := range int64(6) {
		s.Inputs[0].Bytes += 1000
		if second == 5 {
			s.Inputs[0].Disabled, s.State, s.IdleSeconds = false, report.Silent, 5
		}
		board.Update(time.Unix(100+second, 0), s)
	}
	if text := board.Raised()[0].Text; !strings.Contains(text, "disabled until") {
		t.Error(text)
	}
}

func TestAnOutageIsToldOnce(t *testing.T) {
	// Nothing comes from second 100 to 109. The standby programme then holds the air until 114.
	outage := func(second int, s *report.Stream, standby bool) {
		ends := 110
		if standby {
			ends = 115
			s.Grid = &report.Grid{OnStandby: second >= 100 && second < ends}
		}
		if second >= 100 && second < 110 {
			for i := range s.Inputs {
				s.Inputs[i].Fragments -= 400
				s.Inputs[i].Whole -= 42
			}
		}
		if second >= 100 && second < ends {
			s.Packets.Delivered -= 42
			s.IdleSeconds = float64(second - 99)
		}
		if s.IdleSeconds >= 5 {
			s.State = report.Silent
		}
		if second == ends {
			s.Packets.Lost += 42 * uint64(ends-100)
		}
	}
	for want, trouble := range map[string]func(int, *report.Stream){
		"104+silent 112-silent":                         func(second int, s *report.Stream) { outage(second, s, false) },
		"100+standby 104+silent 117-silent 117-standby": func(second int, s *report.Stream) { outage(second, s, true) },
		"104+silent 111+loss 112-silent 142-loss": func(second int, s *report.Stream) {
			outage(second, s, false)
			if second == 111 {
				s.Packets.Lost++
			}
		},
	} {
		if got := story(trouble); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAShortOutageRaisesOnlyLoss(t *testing.T) {
	// Timed release holds the frames for two seconds, so the output's gap lags the inputs'.
	const lag = 2
	for length := 1; length < 5; length++ {
		ends := 100 + lag + length
		got := story(func(second int, s *report.Stream) {
			if second >= 100 && second < 100+length {
				for i := range s.Inputs {
					s.Inputs[i].Fragments -= 400
					s.Inputs[i].Whole -= 42
				}
			}
			if second >= 100+lag && second < ends {
				s.Packets.Delivered -= 42
				s.IdleSeconds = float64(second - 99 - lag)
			}
			if second == ends {
				s.Packets.Lost += 42 * uint64(length)
			}
		})
		if want := fmt.Sprintf("%d+loss %d-loss", ends, ends+31); got != want {
			t.Errorf("after %d s: got %q, want %q", length, got, want)
		}
	}
}
