package alarm

import (
	"testing"

	"github.com/dcp/dcp/internal/monitor/report"
)

func TestAlarmsOfTheGrid(t *testing.T) {
	// Each fault lasts from second 100 to 130, and has then been counted that often.
	for want, fault := range map[string]func(s *report.Stream, lasts bool, count uint64){
		"100+standby 132-standby":   func(s *report.Stream, lasts bool, count uint64) { s.Grid.OnStandby, s.Packets.Standby = lasts, count },
		"100+standby 103-standby":   func(s *report.Stream, _ bool, count uint64) { s.Packets.Standby = min(count, 1) },
		"100+unplaced 140-unplaced": func(s *report.Stream, _ bool, count uint64) { s.Grid.Unplaced = count },
		"100+signature 140-signature": func(s *report.Stream, _ bool, count uint64) {
			s.Grid.Invalidated, s.Grid.BreaksSignatures = count, true
		},
		"102+slot_jumps 429-slot_jumps": func(s *report.Stream, _ bool, count uint64) { s.Grid.Jumps = count },
		"100+standby_mismatch 130-standby_mismatch": func(s *report.Stream, lasts bool, _ uint64) {
			if lasts {
				s.Grid.Mismatch = "the feed is DAB"
			}
		},
		"": func(s *report.Stream, _ bool, count uint64) { s.Grid.Invalidated, s.Grid.Jumps = count, min(count, 2) },
	} {
		got := story(func(second int, s *report.Stream) {
			s.Grid = &report.Grid{}
			fault(s, second >= 100 && second < 130, uint64(min(max(second-99, 0), 30)))
		})
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
