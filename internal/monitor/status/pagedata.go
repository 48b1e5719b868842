package status

import (
	"net/http"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

// A brief is what a stream's tile shows.
type brief struct {
	Name   string         `json:"name"`
	State  report.State   `json:"state"`
	Alarms []report.Alarm `json:"alarms"`
	Rate   figure         `json:"rate"`
	Label  string         `json:"label"`
	// Unheard means that it has outputs, and that none of them reaches anything.
	Unheard bool `json:"unheard"`
}

func (s *Server) briefOf(stream report.Stream) brief {
	outputs := slices.DeleteFunc(slices.Clone(stream.Outputs), func(out report.Output) bool { return out.Tap })
	heard := slices.ContainsFunc(outputs, func(out report.Output) bool { return out.State == report.Up })
	return brief{stream.Name, stream.State, stream.Alarms, s.monitor.rate(stream.Name), mainLabel(stream), len(outputs) > 0 && !heard}
}

// pageData serves the status page every stream in brief, and one in full. Unlike
// /status.json, its format may change in any release.
func (s *Server) pageData(w http.ResponseWriter, r *http.Request) {
	const shownEvents = 40
	process, query := s.monitor.Snapshot(), r.URL.Query()
	briefs := []brief{}
	var chosen report.Stream
	for i, stream := range process.Each() {
		briefs = append(briefs, s.briefOf(stream))
		if i == 0 || stream.Name == query.Get(StreamKey) {
			chosen = stream
		}
	}
	writeJSON(w, struct {
		Time        time.Time     `json:"time"`
		Version     string        `json:"version"`
		Seconds     float64       `json:"seconds"`
		ReloadError string        `json:"reload_error"`
		Control     bool          `json:"control"`
		Differs     bool          `json:"differs"`
		Streams     []brief       `json:"streams"`
		Stream      report.Stream `json:"stream"`
		Points      []point       `json:"points"`
		Events      []event       `json:"events"`
	}{
		time.Now(), process.Version, process.Seconds, process.ReloadError, process.Control, process.DiffersFromFile, briefs, chosen,
		s.monitor.points(chosen.Name, query.Has("hour")), s.events.latest(chosen.Name, shownEvents),
	})
}

// mainLabel is the ensemble's label, or else that of the first service.
func mainLabel(stream report.Stream) string {
	switch content := stream.Content; {
	case content == nil:
		return ""
	case content.Ensemble == "" && len(content.Services) > 0:
		return content.Services[0].Label
	default:
		return content.Ensemble
	}
}
