package app

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/airlog"
	"github.com/dcp/dcp/pkg/dcp"
)

// printHistory only reads, so the relay may be running.
func (call call) printHistory(configPath string) error {
	for _, key := range slices.Sorted(maps.Keys(call.stream)) {
		if key != "from" && key != "to" && key != "json" {
			return command.Usage("--history runs no stream, and so takes no --" + key)
		}
	}
	options, err := call.processOptions(configPath)
	if err != nil {
		return err
	}
	if options.State == "" {
		return command.Usage("--history needs the relay's --state, or its --config")
	}
	given, now := call.settings(), time.Now()
	from, to := historyTime(given.From, given.To, now)
	if !from.Before(to) {
		return command.Usage(fmt.Sprintf("--from is %s, which is not before %s", from.Format(time.RFC3339), to.Format(time.RFC3339)))
	}
	names, err := airlog.Streams(options.State)
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%s has no air log: a relay begins one when it runs with that --state", options.State)
	}
	histories := []airlog.History{}
	for _, name := range names {
		h, readErr := airlog.Read(options.State, name, from, to, now)
		if readErr == nil {
			histories = append(histories, h)
		}
		err = errors.Join(err, readErr)
	}
	return errors.Join(err, writeHistories(histories, given.JSON))
}

func writeHistories(histories []airlog.History, asJSON bool) error {
	if asJSON {
		text, err := json.Marshal(map[string][]airlog.History{"streams": histories})
		if err == nil {
			_, err = fmt.Println(console.PrintableJSON(string(text)))
		}
		return err
	}
	var texts []string
	for _, h := range histories {
		texts = append(texts, h.Text())
	}
	_, err := fmt.Print(strings.Join(texts, "\n"))
	return err
}

// historyTime reads an offset as that long ago. A time of day is the last that has passed, or for
// the end the first after the start.
func historyTime(first, last dcp.Moment, now time.Time) (from, to time.Time) {
	const day = 24 * time.Hour
	isTimeOfDay := func(m dcp.Moment) bool { return !m.Time.IsZero() && m.Time.Year() < 1 }
	lastBefore := func(m dcp.Moment, limit time.Time) time.Time {
		switch {
		case m.Time.IsZero():
			return now.Add(-m.Offset)
		case !isTimeOfDay(m):
			return m.Time
		}
		at := limit.Truncate(day).Add(m.Time.Sub(m.Time.Truncate(day)))
		if at.After(limit) {
			return at.Add(-day)
		}
		return at
	}
	from, to = time.Unix(0, 0), lastBefore(last, now)
	switch {
	case first == dcp.Moment{}:
	case isTimeOfDay(last):
		from = lastBefore(first, now)
		to = lastBefore(last, from.Add(day))
	default:
		from = lastBefore(first, to)
	}
	return from.UTC(), to.UTC()
}
