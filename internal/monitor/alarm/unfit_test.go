package alarm

import (
	"testing"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/air"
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

func TestNoAudioLastsWhileAServiceIsDead(t *testing.T) {
	got := story(func(second int, s *report.Stream) {
		s.Content = &air.Content{Services: []air.Service{{ID: "4001"}, {ID: "4002", NoAudio: second >= 100 && second < 130}}}
	})
	if want := "100+no_audio 132-no_audio"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
