package alarm

import (
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

// The alarms of a hub.
var (
	SiteSilent  = Kind{report.SiteSilent, Critical, 0, 0}
	SitesDiffer = Kind{report.SitesDiffer, Critical, 0, 20 * time.Second}
	SiteKinds   = []Kind{SiteSilent, SitesDiffer}
)

// A Finding is the cause of a hub's alarm.
type Finding struct {
	Kind          Kind
	Subject, Text string
	// Undecided leaves the alarm as it is.
	Undecided bool
}

// UpdateSites is Update for the Board of a hub. What has no finding is well.
func (b *Board) UpdateSites(now time.Time, findings []Finding) []Change {
	if b.states == nil {
		b.states = map[key]*alarmState{}
	}
	b.now, b.changes = now, nil
	for _, f := range findings {
		b.judgeWithHysteresis(f.Kind, f.Subject, !f.Undecided, false, func() string { return f.Text })
	}
	for k, state := range b.states {
		if !state.judged.Equal(now) {
			b.judge(k.Kind, k.subject, false, nil)
		}
		if !state.raised {
			delete(b.states, k)
		}
	}
	return b.changes
}
