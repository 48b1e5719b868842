package relay

import (
	"fmt"
	"os"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
)

// rateWindow is long enough to even out DRM's 400 ms frames.
const rateWindow = 4 * time.Second

type sample struct {
	at      time.Time
	packets uint64
}

// A statusLine makes the line that a terminal shows.
type statusLine struct {
	run     *Run
	samples []sample
}

// ShowStatusLine keeps a line on the terminal up to date, until hide is called.
func (r *Run) ShowStatusLine() (hide func()) {
	if r.Job().Dump != "" && console.IsTerminal(os.Stdout) { // the dump fills it
		return func() {}
	}
	return r.Console.Watch(r.newStatusLine().line)
}

func (r *Run) newStatusLine() *statusLine {
	return &statusLine{run: r, samples: []sample{{at: r.started}}}
}

func (s *statusLine) line() string {
	stats, now := s.run.receiver.Stats(), time.Now()
	for len(s.samples) > 1 && now.Sub(s.samples[0].at) > rateWindow {
		s.samples = s.samples[1:]
	}
	rate := float64(stats.Delivered-s.samples[0].packets) / now.Sub(s.samples[0].at).Seconds()
	s.samples = append(s.samples, sample{now, stats.Delivered})

	line := fmt.Sprintf("%d packets (%.1f/s), %d repaired, %d lost", stats.Delivered, rate, stats.Repaired, stats.Lost)
	if s.run.Job().Count != 0 {
		return console.Bar(stats.Delivered, uint64(s.run.Job().Count)) + " " + line
	}
	var read, size uint64
	for _, in := range stats.Inputs {
		if in.Size == 0 {
			return now.Sub(s.run.started).Round(time.Second).String() + " " + line
		}
		read, size = read+in.Bytes, size+in.Size
	}
	// The files are read ahead of what a paced job has played.
	played := float64(stats.Delivered) / float64(max(stats.Delivered+stats.Waiting, 1))
	return console.Bar(uint64(played*float64(read)), size) + " " + line
}
