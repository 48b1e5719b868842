package app

import (
	"os"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func TestPipeIsPacedOnlyWithSpeed(t *testing.T) {
	for _, given := range []bool{false, true} {
		job := relay.Job{Inputs: []transport.Address{testenv.Must(transport.ParseAddress(os.DevNull))}}
		flags := replay{Interval: time.Second, Speed: 1, SpeedGiven: given}
		flags.Apply(&job)
		if err := flags.Check(job); (err == nil) != given || job.ReplayConfig().PacePipes != given {
			t.Errorf("with --speed %v: %v", given, err)
		}
	}
}

func FuzzParseMoment(f *testing.F) {
	for _, seed := range []string{"90s", "1d2h", "14:32", "2026-01-31 14:32:05.5 +01:00", "0001-01-01", "-5s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := parseMoment(text)
		if err == nil && (dcp.Replay{From: m}.Check(false) != nil || m.Offset != 0 && !m.Time.IsZero()) {
			t.Fatalf("%q gives %+v", text, m)
		}
	})
}
