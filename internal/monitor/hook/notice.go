package hook

import (
	"cmp"
	"fmt"
	"os"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
)

// The states of a notice.
const (
	Raised  = "raised"
	Cleared = "cleared"
	Test    = "test"
)

// A Notice is what the target gets, as JSON.
type Notice struct {
	Site string `json:"site"`
	// Stream is empty for the alarms of a hub.
	Stream   string `json:"stream"`
	Kind     string `json:"kind"`
	Severity string `json:"severity"`
	State    string `json:"state"`
	Subject  string `json:"subject"`
	// Text stands alone in a chat.
	Text string    `json:"text"`
	Time time.Time `json:"time"`
}

// A Source is where notices come from. Without a Site, the name of the host stands for it.
type Source struct{ Site, Stream string }

func (s Source) notice(a report.Alarm, state, news string, now time.Time) Notice {
	host, _ := os.Hostname() // it may stay empty
	site := cmp.Or(s.Site, host, "dcp")
	where, what := site, a.Kind
	if s.Stream != "" {
		where += ", stream " + s.Stream
	}
	if a.Subject != "" {
		what += " (" + a.Subject + ")"
	}
	return Notice{site, s.Stream, a.Kind, a.Severity, state, a.Subject, console.OneLine(where + ": " + what + " " + news), now}
}

// Raised returns the notice of an alarm that has begun.
func (s Source) Raised(a report.Alarm, now time.Time) Notice {
	return s.notice(a, Raised, fmt.Sprintf("raised, %s: %s", a.Severity, a.Text), now)
}

// Cleared returns the notice of an alarm that is over.
func (s Source) Cleared(a report.Alarm, now time.Time) Notice {
	return s.notice(a, Cleared, fmt.Sprintf("cleared after %v. It was: %s", now.Sub(a.Since).Round(time.Second), a.Text), now)
}

// Abandoned returns the notice of an alarm that no later process will know of.
func (s Source) Abandoned(a report.Alarm, now time.Time) Notice {
	return s.notice(a, Cleared, "cleared only because the relay has stopped. It was: "+a.Text, now)
}

// Test returns a notice that tells of nothing.
func (s Source) Test(now time.Time) Notice {
	return s.notice(report.Alarm{Kind: Test, Severity: "warning"}, Test, "notice. Nothing is wrong, and alarms will come this way.", now)
}
