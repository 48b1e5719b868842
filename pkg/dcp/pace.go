package dcp

import (
	"cmp"
	"context"
	"time"

	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// unknownPeriod is the pace of an untimed payload that is neither MDI nor EDI.
	unknownPeriod = 24 * time.Millisecond
	// A recorded time further ahead than maxPause or further back than
	// maxStepBack is a break in the recording, which plays as one period.
	maxPause    = time.Minute
	maxStepBack = 5 * time.Second
)

func periodOf(packet []byte) time.Duration {
	frame, _ := mdi.Inspect(payloadOf(packet))
	return frame.Period
}

// A pacer plays a recording at its own pace. Every due time counts from one
// start, so the errors of sleeping do not add up.
type pacer struct {
	speed    float64
	start    time.Time
	elapsed  time.Duration // in the recording
	recorded time.Time     // the latest time in it so far
}

// step moves on to the next packet. Its time and its period may each be zero.
func (p *pacer) step(recorded time.Time, period time.Duration) {
	switch pause := recorded.Sub(p.recorded); {
	case p.start.IsZero():
		p.start = time.Now()
	case recorded.IsZero() || p.recorded.IsZero() || pause > maxPause || pause < -maxStepBack:
		p.elapsed += cmp.Or(period, unknownPeriod)
	case pause < 0:
		return // it was put back in order
	default:
		p.elapsed += pause
	}
	p.recorded = recorded
}

// wait sleeps until the packet is due, and reports whether it got that far.
func (p *pacer) wait(ctx context.Context, stop <-chan struct{}) bool {
	if p.speed == 0 {
		return true
	}
	remaining := time.Until(p.start.Add(time.Duration(float64(p.elapsed) / p.speed)))
	if remaining <= 0 {
		return true
	}
	select {
	case <-time.After(remaining):
		return true
	case <-ctx.Done():
	case <-stop:
	}
	return false
}
