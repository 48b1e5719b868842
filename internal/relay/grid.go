package relay

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func (r *Run) gridReport(stats dcp.ReceiverStats) *report.Grid {
	j := r.Job()
	if !j.Grid {
		return nil
	}
	rep := &report.Grid{OnStandby: stats.OnStandby, Mismatch: stats.Grid.Mismatch, BreaksSignatures: j.passesSignatures()}
	report.CopyCounts(rep, stats.Grid)
	return rep
}

// passesSignatures reports whether a signature that has come leaves by any output.
func (j *Job) passesSignatures() bool {
	return j.SignPath == "" && slices.ContainsFunc(j.Outputs, func(a transport.Address) bool { return !address.Of(a).StripsSignature() })
}

// tellLeapSeconds passes on the feed's UTCO, for the standby programme of the next process.
func (r *Run) tellLeapSeconds() {
	if r.Job().Programme == nil || r.OnLeapSeconds == nil {
		return
	}
	if grid := r.receiver.Stats().Grid; grid.KnowsLeaps && (r.LeapSeconds == nil || *r.LeapSeconds != grid.LeapSeconds) {
		r.LeapSeconds = &grid.LeapSeconds
		r.OnLeapSeconds(grid.LeapSeconds)
	}
}

// timeOnGrid returns the time of release, which the outputs get in place of that of arrival. The
// sources of one run differ in their lead, and fillers and standby frames never arrive, so only
// this time has the run's pace. before is that of the last packet.
func timeOnGrid(p *dcp.Packet, before time.Time) time.Time {
	if !p.Early || before.IsZero() {
		return time.Now()
	}
	frame, _ := p.Frame()
	return before.Add(frame.Period)
}
