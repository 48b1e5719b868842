package alarm

import (
	"testing"

	"github.com/dcp/dcp/internal/monitor/report"
)

func TestUnfitIsRaisedAtOnce(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		s.Unfit = ""
		if second >= 100 && second < 130 {
			s.Unfit = "rule 3: the FAC has a bad CRC"
		}
	})
	if want := "100+unfit 132-unfit"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
