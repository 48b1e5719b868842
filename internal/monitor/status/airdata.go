package status

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/monitor/airlog"
	"github.com/dcp/dcp/internal/monitor/report"
)

// sliceLengths has, for the days that the page can show, the time that one bar stands for.
var sliceLengths = map[int]time.Duration{1: 20 * time.Minute, 7: 2 * time.Hour, 30: 12 * time.Hour}

// An airLine is an outage or an event.
type airLine struct {
	Time time.Time `json:"time"`
	Kind string    `json:"kind"`
	Text string    `json:"text"`
}

// airData serves the page a stream's air log, or null if the relay keeps none. Its format may
// change in any release.
func (s *Server) airData(w http.ResponseWriter, r *http.Request) {
	const shownLines = 200
	streams, query := s.monitor.Snapshot().Each(), r.URL.Query()
	days, _ := strconv.Atoi(query.Get("days"))
	length := sliceLengths[days]
	if length == 0 {
		http.Error(w, "days is 1, 7 or 30", http.StatusBadRequest)
		return
	}
	if s.State == "" || len(streams) == 0 {
		writeJSON[*struct{}](w, nil)
		return
	}
	chosen := max(slices.IndexFunc(streams, func(each report.Stream) bool { return each.Name == query.Get(StreamKey) }), 0)
	now, span := time.Now(), time.Duration(days)*24*time.Hour
	h, err := airlog.Read(s.State, cmp.Or(streams[chosen].Name, report.Unnamed), now.Add(-span), now, now)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	lines := []airLine{}
	for _, o := range h.Outages[max(len(h.Outages)-shownLines, 0):] {
		lines = append(lines, airLine{o.Start, "outage", o.Words()})
	}
	for _, e := range h.Events[max(len(h.Events)-shownLines, 0):] {
		lines = append(lines, airLine{e.Time, e.Kind, e.Words()})
	}
	slices.SortStableFunc(lines, func(a, b airLine) int { return b.Time.Compare(a.Time) })
	writeJSON(w, struct {
		airlog.Counts
		Percent string         `json:"percent"`
		Since   time.Time      `json:"since,omitzero"`
		Outages int            `json:"outages"`
		Slices  []airlog.Slice `json:"slices"`
		Lines   []airLine      `json:"lines"`
		More    bool           `json:"more"`
	}{
		h.Counts, h.Percent(), h.From, len(h.Outages), h.Slices(now.Add(-span).Truncate(length), length, int(span/length)+1),
		lines[:min(len(lines), shownLines)], len(h.Outages)+len(h.Events) > shownLines,
	})
}
