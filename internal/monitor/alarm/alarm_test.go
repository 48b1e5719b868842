package alarm

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

// story runs a DAB stream with two paths for ten minutes. Each second it is first
// moved on as a healthy one would be, and then given to trouble.
func story(trouble func(second int, s *report.Stream)) string {
	endpoint := func(id string) report.Endpoint { return report.Endpoint{ID: id, State: report.Up} }
	s := report.Stream{
		Payload: &report.Payload{NominalRate: 1 / 0.024},
		Inputs:  []report.Input{{Endpoint: endpoint("a")}, {Endpoint: endpoint("b")}},
		Outputs: []report.Output{{Endpoint: endpoint("tx")}, {Endpoint: endpoint("rec"), Recording: true}},
	}
	var board Board
	var told []string
	for second := range 600 {
		s.State, s.IdleSeconds, s.Error = report.Running, 0, ""
		s.Release = &report.Release{Timed: 1, MarginMean: 0.9, MarginNow: 0.8, Clock: &report.Clock{Synchronised: true}}
		s.Packets.Delivered += 42
		s.FEC.ParityUsed[0] += 42
		for i := range s.Inputs {
			s.Inputs[i].Fragments += 400
			s.Inputs[i].Whole += 42
			s.Inputs[i].Aligned = new(true)
		}
		for i := range s.Outputs {
			s.Outputs[i].State = report.Up
		}
		trouble(second, &s)
		for _, change := range board.Update(time.Unix(int64(second), 0), s) {
			sign := map[bool]string{true: "+", false: "-"}[change.Raised]
			told = append(told, fmt.Sprintf("%d%s%s", second, sign, strings.TrimSuffix(change.Kind+"/"+change.Subject, "/")))
		}
	}
	return strings.Join(told, " ")
}

func TestEachAlarmIsRaisedAndClearedOnce(t *testing.T) {
	// The trouble lasts from second 100 to second 129.
	for want, trouble := range map[string]func(second int, s *report.Stream){
		"": func(second int, s *report.Stream) { // a light repair now and then
			s.FEC.ParityUsed[23]++
			s.Packets.Repaired += uint64(second % 2)
		},
		"104+silent 132-silent": func(second int, s *report.Stream) {
			s.Packets.Delivered -= 42
			s.Inputs[0].Fragments -= 400
			s.Inputs[1].Fragments -= 400
			s.IdleSeconds = float64(second - 99)
			if s.IdleSeconds >= 5 {
				s.State = report.Silent
			}
		},
		"105+path_down/b 140-path_down/b":     func(_ int, s *report.Stream) { s.Inputs[1].Fragments -= 400 },
		"100+foreign/a 160-foreign/a":         func(_ int, s *report.Stream) { s.Inputs[0].Foreign++ },
		"103+unaligned/b 140-unaligned/b":     func(_ int, s *report.Stream) { s.Inputs[1].Aligned = new(false) },
		"105+rate 148-rate":                   func(_ int, s *report.Stream) { s.Packets.Delivered -= 21 },
		"101+loss 160-loss":                   func(second int, s *report.Stream) { s.Packets.Lost += uint64(second % 2) },
		"100+overrun/a 160-overrun/a":         func(_ int, s *report.Stream) { s.Inputs[0].KernelDrops++ },
		"100+overrun/tx 160-overrun/tx":       func(_ int, s *report.Stream) { s.Outputs[0].ClientsDropped++ },
		"102+repairs 168-repairs":             func(_ int, s *report.Stream) { s.Packets.Repaired += 8 },
		"103+margin 160-margin":               func(_ int, s *report.Stream) { s.Release.MarginNow = 0.3 },
		"110+clock 160-clock":                 func(_ int, s *report.Stream) { s.Release.Clock.ErrorSeconds = 0.011 },
		"102+flapping 429-flapping":           func(_ int, s *report.Stream) { s.Switches++ },
		"102+flapping/a 429-flapping/a":       func(_ int, s *report.Stream) { s.Inputs[0].Reconnects++ },
		"100+stream_failed 133-stream_failed": func(_ int, s *report.Stream) { s.Error = "no port" },
		"100+headroom 190-headroom": func(second int, s *report.Stream) { // about the threshold
			s.FEC.ParityUsed[33-2*(second%2)]++
		},
		"105+output_down/tx 133-output_down/tx":             func(_ int, s *report.Stream) { s.Outputs[0].State = "connecting" },
		"100+recording_failed/rec 140-recording_failed/rec": func(_ int, s *report.Stream) { s.Outputs[1].State = "down" },
		"100+undelivered/tx 160-undelivered/tx": func(second int, s *report.Stream) {
			s.Outputs[0].TwoWay = &report.TwoWayOutput{Undelivered: uint64(second)}
		},
		"105+no_client/tx 133-no_client/tx": func(_ int, s *report.Stream) {
			s.Outputs[0].State, s.Outputs[0].Connections = report.Listening, 1
		},
	} {
		if got := story(func(second int, s *report.Stream) {
			if second >= 100 && second < 130 {
				trouble(second, s)
			}
		}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAlarmGoesWithItsEndpoint(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		if second < 50 {
			s.Inputs[1].Fragments = 0
		} else {
			s.Inputs = s.Inputs[:1]
		}
	})
	if want := "6+path_down/b 50-path_down/b"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCountersThatBeginAgainRaiseNothing(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		if second == 100 {
			s.Packets, s.FEC, s.Inputs[0].Fragments = report.Packets{}, report.FEC{}, 0
		}
	})
	if got != "" {
		t.Error(got)
	}
}
