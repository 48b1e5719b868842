package status

import (
	"net/http"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/report"
)

// HubName stands for a stream's name with the alarms of a hub. No stream can have it.
const HubName = "(sites)"

// judgeSites returns the watch of the hub's alarms.
func (m *Monitor) judgeSites(now time.Time) *watch {
	w := m.watches[HubName]
	if w == nil {
		w = &watch{}
	}
	var findings []alarm.Finding
	m.sites, findings = m.Hub.Judge(now)
	m.tell(w, report.Stream{Name: HubName}, w.alarms.UpdateSites(now, findings), now)
	return w
}

func (m *Monitor) addSites(process *report.Process) {
	if m.Hub == nil {
		return
	}
	process.Sites = m.sites
	if w := m.watches[HubName]; w != nil {
		process.Alarms = append(process.Alarms, w.alarms.Raised()...)
	}
}

// siteData serves the page the sites, which are null unless the relay is a hub. Its format may
// change in any release.
func (s *Server) siteData(w http.ResponseWriter, _ *http.Request) {
	process := s.monitor.Snapshot()
	writeJSON(w, struct {
		Time   time.Time      `json:"time"`
		Sites  []report.Site  `json:"sites"`
		Alarms []report.Alarm `json:"alarms"`
	}{time.Now(), process.Sites, slices.DeleteFunc(slices.Clone(process.Alarms), func(a report.Alarm) bool { return !a.IsOfHub() })})
}

func (m meter) siteAlarms(process report.Process) {
	if process.Sites == nil {
		return
	}
	if process.Streams != nil {
		m = m.with(StreamKey, "")
	}
	m.alarms(alarm.SiteKinds, process.Alarms)
}
