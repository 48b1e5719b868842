package status

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/incident"
)

// StreamKey is the log attribute that names a line's stream.
const StreamKey = "stream"

const (
	clearedText  = "alarm cleared after "
	maxEvents    = 1000
	maxEventText = 500
)

type event struct {
	Time     time.Time `json:"time"`
	Level    string    `json:"level"`
	Stream   string    `json:"stream,omitempty"`
	Text     string    `json:"text"`
	Incident string    `json:"incident,omitempty"`
}

// Events keeps the latest log lines for the page. The zero value is ready.
type Events struct {
	mu    sync.Mutex
	ring  []event
	added int
}

// Handler returns what feeds e.
func (e *Events) Handler() slog.Handler { return eventHandler{events: e} }

func (e *Events) add(ev event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.ring) < maxEvents {
		e.ring = append(e.ring, ev)
	} else {
		e.ring[e.added%maxEvents] = ev
	}
	e.added++
}

// latest returns up to n events of a stream and of the process, newest first.
func (e *Events) latest(stream string, n int) (found []event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for age := 1; age <= len(e.ring) && len(found) < n; age++ {
		if ev := e.ring[(e.added-age)%maxEvents]; ev.Stream == stream || ev.Stream == "" {
			found = append(found, ev)
		}
	}
	return found
}

type eventHandler struct {
	events *Events
	attrs  []slog.Attr
}

func (eventHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (h eventHandler) WithGroup(string) slog.Handler { return h }

func (h eventHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return eventHandler{h.events, slices.Concat(h.attrs, attrs)}
}

func (h eventHandler) Handle(_ context.Context, record slog.Record) error {
	ev := event{Time: record.Time, Level: record.Level.String(), Text: record.Message}
	add := func(attr slog.Attr) bool {
		switch value := attr.Value.String(); attr.Key {
		case StreamKey:
			ev.Stream = value
		case "alarm":
			ev.Text = strings.ReplaceAll(value, "_", " ") + " " + ev.Text
			if strings.HasPrefix(record.Message, clearedText) {
				ev.Level = "CLEARED"
			}
		case incident.LogKey:
			ev.Incident = value
		case "subject":
			ev.Text += " (" + value + ")"
		default:
			ev.Text += " · " + attr.Key + " " + value
		}
		return true
	}
	for _, attr := range h.attrs {
		add(attr)
	}
	record.Attrs(add)
	ev.Text = console.Printable(ev.Text[:min(len(ev.Text), maxEventText)])
	h.events.add(ev)
	return nil
}
