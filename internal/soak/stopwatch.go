package soak

import (
	"sync/atomic"
	"time"
)

// tick is the resolution of a stopwatch.
const tick = 50 * time.Millisecond

// A stopwatch counts only the time in which the process runs. Limits are held
// against it, so that Ctrl-Z or a paused machine is not taken for a loss or for a
// receiver that hangs.
type stopwatch struct{ elapsed atomic.Int64 }

func (s *stopwatch) read() time.Duration { return time.Duration(s.elapsed.Load()) }

// run keeps the time until stop is closed.
func (s *stopwatch) run(stop <-chan struct{}) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C: // the ticks of a pause are dropped
			s.elapsed.Add(int64(tick))
		case <-stop:
			return
		}
	}
}
