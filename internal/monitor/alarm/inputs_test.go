package alarm

import (
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

func TestALossyPathIsNamedWithinFifteenSeconds(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		if second >= 100 && second < 130 {
			s.Inputs[1].Whole -= 29
		}
	})
	if want := "103+path_loss/b 149-path_loss/b"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSilenceIsExplainedAfterAStreamHasWorked(t *testing.T) {
	for want, trouble := range map[string]func(*report.Input){
		"a: the sender is gone":              func(*report.Input) {},
		"a: not DCP":                         func(in *report.Input) { in.Bytes += 99 },
		"a: too much loss":                   func(in *report.Input) { in.Bytes, in.Fragments = in.Bytes+99, in.Fragments+1 },
		"a: the connection is down: refused": func(in *report.Input) { in.State, in.LastError = "connecting", "refused" },
		"signatures are refused":             func(in *report.Input) { in.Faults["stale"]++ },
	} {
		in := report.Input{Endpoint: report.Endpoint{ID: "a", State: report.Up, Bytes: 5000}, Fragments: 50, Faults: map[string]uint64{}}
		var board Board
		for second := range 16 {
			trouble(&in)
			board.Update(time.Unix(int64(second), 0), report.Stream{State: report.Silent, IdleSeconds: float64(second), Inputs: []report.Input{in}})
		}
		if text := board.Raised()[0].Text; !strings.Contains(text, want) {
			t.Errorf("got %q, want %q", text, want)
		}
	}
}
