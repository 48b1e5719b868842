package airlog

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
)

const timeLayout = "2006-01-02 15:04:05.000"

// Words returns the cause as a reader would say it.
func (c Cause) Words() string {
	words := map[Cause]string{
		Loss: "frames were lost", Late: "frames came too late", Switch: "the input was changed", Restart: "the multiplexer restarted",
		Silent: "no input delivered", Reopened: "the inputs were opened anew", Down: "the relay was down",
	}[c]
	if words == "" {
		return string(c)
	}
	return words
}

// Percent returns the availability. It rounds down, so that only a flawless time has 100.
func (h *History) Percent() string {
	if h.Availability == nil {
		return "unknown"
	}
	return fmt.Sprintf("%.4f%%", math.Floor(*h.Availability*1e6)/1e4)
}

// Words tells an outage without its time.
func (o Outage) Words() string {
	var parts []string
	add := func(count int64, what string) {
		if count > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", count, what))
		}
	}
	add(o.Missed, "missed")
	add(o.Fillers, "filled")
	add(o.Standby, "standby")
	text := time.Duration(math.Round(o.Seconds*1000)*float64(time.Millisecond)).String() + ", " + o.Cause.Words()
	if parts != nil {
		text += " (" + strings.Join(parts, ", ") + ")"
	}
	if o.Frames > 0 {
		text += ", on and off until " + o.End.Format(time.TimeOnly)
	}
	return text
}

// Words tells an event without its time and kind.
func (e Event) Words() string {
	if e.Alarm == "" {
		return e.Text
	}
	return e.Alarm + ": " + e.Text
}

// Text returns the history for a terminal, with outages and events in one order.
func (h *History) Text() string {
	lines := []string{"Stream    " + h.Name}
	if h.Availability == nil && len(h.Events) == 0 {
		lines = append(lines, "On air    nothing is known of that time")
	}
	if h.Availability != nil {
		lines = append(lines,
			fmt.Sprintf("On air    %s, from %s to %s UTC", h.Percent(), h.From.Format(time.DateTime), h.To.Format(time.DateTime)),
			fmt.Sprintf("Frames    %d sent, %d filled, %d standby, %d missed", h.Frames, h.Fillers, h.Standby, h.Missed))
	}
	for _, input := range slices.Sorted(maps.Keys(h.Inputs)) {
		lines = append(lines, fmt.Sprintf("Input     %d from %s", h.Inputs[input], input))
	}
	for _, path := range h.Damaged {
		lines = append(lines, "Damaged   "+path)
	}
	var dated []string
	for _, o := range h.Outages {
		dated = append(dated, fmt.Sprintf("%s  %-8s %s", o.Start.Format(timeLayout), "OUTAGE", o.Words()))
	}
	for _, e := range h.Events {
		dated = append(dated, fmt.Sprintf("%s  %-8s %s", e.Time.Format(timeLayout), e.Kind, e.Words()))
	}
	slices.SortStableFunc(dated, func(a, b string) int { return strings.Compare(a[:len(timeLayout)], b[:len(timeLayout)]) })
	var text strings.Builder
	for _, line := range append(lines, dated...) {
		text.WriteString(console.OneLine(line) + "\n")
	}
	return text.String()
}
