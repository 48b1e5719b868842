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
	Reach  reach          `json:"reach"`
	// Standby means that the standby programme is on air.
	Standby bool `json:"standby"`
	// Orders are the inputs that are forced or disabled.
	Orders []order  `json:"orders"`
	Doubts []string `json:"doubts"`
}

// A reach is how far a stream's packets get. It is empty without outputs.
type reach string

const (
	reachesLink reach = "link"
	// reachesFile is for a stream whose outputs are all files or pipes.
	reachesFile    reach = "file"
	reachesNothing reach = "nothing"
)

// reachOf lets no recording stand in for a modulator that is missing.
func reachOf(stream report.Stream) reach {
	var links, files []report.Output
	for _, out := range stream.Outputs {
		switch {
		case out.Tap:
		case out.Recording:
			files = append(files, out)
		default:
			links = append(links, out)
		}
	}
	up := func(out report.Output) bool { return out.State == report.Up }
	switch {
	case len(links)+len(files) == 0:
		return ""
	case slices.ContainsFunc(links, up):
		return reachesLink
	case len(links) == 0 && slices.ContainsFunc(files, up):
		return reachesFile
	default:
		return reachesNothing
	}
}

type order struct {
	Input    string `json:"input"`
	Disabled bool   `json:"disabled"`
	Active   bool   `json:"active"`
}

func (s *Server) briefOf(stream report.Stream) brief {
	b := brief{
		Name: stream.Name, State: stream.State, Alarms: stream.Alarms, Rate: s.monitor.rate(stream.Name), Label: mainLabel(stream),
		Reach: reachOf(stream), Standby: stream.Grid != nil && stream.Grid.OnStandby, Doubts: stream.Doubts,
	}
	for _, in := range stream.Inputs {
		if in.Forced || in.Disabled {
			b.Orders = append(b.Orders, order{in.ID, in.Disabled, in.Active})
		}
	}
	return b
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
		Differences []string      `json:"differences"`
		Streams     []brief       `json:"streams"`
		Stream      report.Stream `json:"stream"`
		Points      []point       `json:"points"`
		Outages     []outage      `json:"outages"`
		Events      []event       `json:"events"`
	}{
		time.Now(), process.Version, process.Seconds, process.ReloadError, process.Control, process.Differences, briefs, chosen,
		s.monitor.points(chosen.Name, query.Has("hour")), s.monitor.outages(chosen.Name), s.events.latest(chosen.Name, shownEvents),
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
