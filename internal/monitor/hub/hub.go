package hub

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/bearer"
	"github.com/dcp/dcp/internal/monitor/report"
)

// silentAfter lets a site miss two reports.
const silentAfter = 3*reportEvery + time.Second

var (
	errFull = fmt.Errorf("the hub has its limit of %d sites", MaxSites)
	errTwin = errors.New("another relay reports under this --site")
)

// A Hub keeps the last report of each site. It is safe for concurrent use.
type Hub struct {
	// OnRoster, if it is set before the first report, is given the roster when that has changed.
	// It must not block.
	OnRoster func(Roster)

	gate    bearer.Gate
	started time.Time

	mu    sync.Mutex
	sites map[string]*site // by keyOf
	// keys is in order, or nil if the roster has changed.
	keys []string
	comparison
}

// A Roster is what a hub must remember across a restart.
type Roster struct {
	Names []string
	// LastReports has only the sites that are silent, so that it does not change with each report.
	LastReports map[string]time.Time
}

type site struct {
	report.Site
	number int32 // stands for it in the comparison
	// silent means that its alarm is due until the next report.
	silent bool
	// The relay that was replaced must have ended.
	instance, replaced string
}

// New returns a hub that expects the sites which an earlier process has known.
func New(tokenPath string, known Roster, log *slog.Logger, now time.Time) *Hub {
	h := &Hub{gate: bearer.NewGate(tokenPath, "reports of sites", log), started: now, sites: map[string]*site{}}
	for _, name := range known.Names[:min(len(known.Names), MaxSites)] {
		s := h.admit(name)
		s.LastReport, s.silent = known.LastReports[name]
	}
	return h
}

func (h *Hub) admit(name string) *site {
	h.voters++
	s := &site{Site: report.Site{Name: name, State: report.Unheard}, number: h.voters}
	h.sites[keyOf(name)] = s
	h.keys = nil
	return s
}

// ServeHTTP takes a report.
func (h *Hub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h.gate.Admit(w, r); err != nil {
		http.Error(w, err.Error(), http.StatusUnauthorized)
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		http.Error(w, "a report must come whole, and have at most 2 MiB", http.StatusRequestEntityTooLarge)
		return
	}
	m, err := parse(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if err := h.take(m, time.Now()); err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// parse leaves nothing of a site's that is long, unprintable or outside its list of words.
func parse(body []byte) (m message, err error) {
	if json.Unmarshal(body, &m) != nil || !slices.Contains(byGravity, m.State) {
		return m, errors.New("this is not the report of a site")
	}
	m.Name, err = ParseName(m.Name)
	tame := func(text string) string { return cut(console.OneLine(cut(text, maxText)), 2*maxText) }
	m.Instance, m.Alarms = tame(m.Instance), slices.Clone(m.Alarms[:min(len(m.Alarms), maxAlarms)])
	for i := range m.Alarms {
		a := &m.Alarms[i]
		a.Stream, a.Kind, a.Subject, a.Text = tame(a.Stream), tame(a.Kind), tame(a.Subject), tame(a.Text)
		a.Since = time.Unix(min(max(a.Since.Unix(), 0), 1<<37), 0).UTC() // any other might not encode
		if a.Severity != alarm.Critical {
			a.Severity = alarm.Warning
		}
	}
	for i := range m.Feeds {
		f := &m.Feeds[i]
		f.Stream, f.ID = tame(f.Stream), tame(f.ID)
		if len(f.Runs) > maxRuns || slices.ContainsFunc(f.Runs, func(r run) bool { return r.frames() > window || r.Period <= 0 }) {
			err = fmt.Errorf("a stream has at most %d runs, each with a period and up to %d frames", maxRuns, window)
		}
	}
	return m, err
}

func (h *Hub) take(m message, now time.Time) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.sites[keyOf(m.Name)]
	switch {
	case s == nil && len(h.sites) >= MaxSites:
		return errFull
	case s == nil:
		s = h.admit(m.Name)
	case m.Instance != s.instance && m.Instance == s.replaced && now.Sub(s.LastReport) < silentAfter-reportEvery:
		return errTwin
	}
	if m.Instance != s.instance {
		s.instance, s.replaced = m.Instance, s.instance
	}
	if s.silent || s.Name != m.Name {
		h.keys = nil
	}
	s.Site = m.Site
	s.silent = false
	s.LastReport = now
	for _, f := range m.Feeds {
		h.compare(s, f, now)
	}
	return nil
}

// Forget takes a site off the list until it reports again, and tells whether it was there.
func (h *Hub) Forget(name string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, found := h.sites[keyOf(name)]
	delete(h.sites, keyOf(name))
	h.keys = nil
	return found
}

// Judge returns the sites in the order of their names, and what is wrong. It expects a call about
// every second.
func (h *Hub) Judge(now time.Time) (sites []report.Site, findings []alarm.Finding) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.updateRoster(now)
	findings, outvoted := h.differences(now)
	sites = make([]report.Site, 0, len(h.keys))
	for _, key := range h.keys {
		s := h.sites[key].Site
		s.Differs = outvoted[s.Name]
		switch heard := !s.LastReport.IsZero(); {
		case h.sites[key].silent:
			text := "the site has not reported since the hub started"
			if heard {
				text = "the site has not reported since " + s.LastReport.UTC().Format(time.DateTime) + " UTC"
			}
			findings = append(findings, alarm.Finding{Kind: alarm.SiteSilent, Subject: s.Name, Text: text})
			s = report.Site{Name: s.Name, State: report.Unheard, LastReport: s.LastReport} // the rest is no longer known
		case !heard:
			findings = append(findings, alarm.Finding{Kind: alarm.SiteSilent, Subject: s.Name, Undecided: true})
		}
		sites = append(sites, s)
	}
	return sites, findings
}

// updateRoster finds the sites that have fallen silent, and tells of any change.
func (h *Hub) updateRoster(now time.Time) {
	for _, s := range h.sites {
		if !s.silent && now.Sub(cmp.Or(s.LastReport, h.started)) >= silentAfter {
			s.silent = true
			h.keys = nil
		}
	}
	if h.keys != nil {
		return
	}
	h.keys = slices.AppendSeq([]string{}, maps.Keys(h.sites))
	slices.Sort(h.keys)
	roster := Roster{LastReports: map[string]time.Time{}}
	for _, key := range h.keys {
		s := h.sites[key]
		roster.Names = append(roster.Names, s.Name)
		if s.silent && !s.LastReport.IsZero() {
			roster.LastReports[s.Name] = s.LastReport.UTC()
		}
	}
	if h.OnRoster != nil {
		h.OnRoster(roster)
	}
}
