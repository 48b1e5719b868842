// Package status watches the streams of a process: it logs their alarms, keeps
// their last hour, and serves the status page, the metrics and the live report.
package status

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/hub"
	"github.com/dcp/dcp/internal/monitor/report"
)

// maxAge is how long one sample serves all readers. However many they are, a
// stream is asked for its counts no more often than this.
const maxAge = 50 * time.Millisecond

// A Monitor samples a process. Its methods are safe for concurrent use.
type Monitor struct {
	// OnAlarm, if it is set before Run, is told of each change. It must not block.
	OnAlarm func(report.Stream, alarm.Change)
	// BeginIncident, set likewise, is told of a critical alarm, and names its evidence.
	BeginIncident func(report.Stream) string
	// NoPlots saves the history, for a process without a status page.
	NoPlots bool
	// Hub, if it is set before Run, has the sites that report to the process.
	Hub *hub.Hub

	sample func() report.Process
	log    *slog.Logger

	mu      sync.Mutex
	watches map[string]*watch
	sites   []report.Site
	latest  report.Process
	sampled time.Time
}

type watch struct {
	alarms  alarm.Board
	history history
	outages outages
}

// NewMonitor returns a Monitor of what sample returns. Alarms go to log.
func NewMonitor(sample func() report.Process, log *slog.Logger) *Monitor {
	return &Monitor{sample: sample, log: log, sites: []report.Site{}}
}

// Restore takes over the alarms that an earlier process had raised, by stream. It comes before Run.
func (m *Monitor) Restore(alarms map[string][]report.Alarm) {
	m.watches = map[string]*watch{}
	for name, raised := range alarms {
		m.watches[name] = &watch{}
		m.watches[name].alarms.Restore(time.Now(), raised)
	}
}

// Run judges and records the streams every second, until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	for ticks := time.Tick(time.Second); ; {
		select {
		case <-ticks:
			m.step()
		case <-ctx.Done():
			return
		}
	}
}

func (m *Monitor) step() {
	m.mu.Lock()
	defer m.mu.Unlock()
	process, now := m.sample(), time.Now()
	watches := map[string]*watch{}
	for _, s := range process.Each() {
		w := m.watches[s.Name]
		if w == nil {
			w = &watch{}
		}
		watches[s.Name] = w
		if !m.NoPlots {
			w.history.add(now, s)
			w.outages.add(now, s)
		}
		m.judge(w, s, now)
	}
	if m.Hub != nil {
		watches[HubName] = m.judgeSites(now)
	}
	for name, w := range m.watches {
		if watches[name] == nil { // its alarms end with it
			m.judge(w, report.Stream{Name: name, State: report.Finished}, now)
		}
	}
	m.watches = watches
	m.publish(process, now)
}

func (m *Monitor) judge(w *watch, s report.Stream, now time.Time) {
	m.tell(w, s, w.alarms.Update(now, s), now)
}

func (m *Monitor) tell(w *watch, s report.Stream, changes []alarm.Change, now time.Time) {
	if changes != nil {
		s.Alarms = w.alarms.Raised()
	}
	for _, change := range changes {
		if m.BeginIncident != nil && change.Raised && change.Severity == alarm.Critical && !change.IsOfHub() {
			change.Incident = m.BeginIncident(s)
			w.alarms.Link(change.Alarm)
			s.Alarms = w.alarms.Raised()
		}
		m.announce(s.Name, change, now)
		if m.OnAlarm != nil {
			m.OnAlarm(s, change)
		}
	}
}

func (m *Monitor) announce(stream string, change alarm.Change, now time.Time) {
	attrs := []slog.Attr{slog.String("alarm", change.Kind)}
	if stream != "" && stream != HubName {
		attrs = append(attrs, slog.String(StreamKey, stream))
	}
	if change.Subject != "" {
		attrs = append(attrs, slog.String("subject", change.Subject))
	}
	if !change.Raised {
		m.log.LogAttrs(fault.Relief(), slog.LevelInfo, clearedText+now.Sub(change.Since).Round(time.Second).String(), attrs...)
		return
	}
	level := slog.LevelWarn
	if change.Severity == alarm.Critical {
		level = slog.LevelError
	}
	m.log.LogAttrs(context.Background(), level, "alarm raised: "+change.Text, attrs...)
}

func (m *Monitor) publish(process report.Process, now time.Time) {
	addAlarms := func(s *report.Stream) {
		if w := m.watches[s.Name]; w != nil {
			s.Alarms = w.alarms.Raised()
			s.Inputs = slices.Clone(s.Inputs) // a stream between two runs keeps its last report
			for i := range s.Inputs {
				s.Inputs[i].RecentLoss = w.alarms.RecentLoss(s.Inputs[i].ID)
				s.Inputs[i].Trouble = w.alarms.Trouble(s.Inputs[i])
			}
		}
	}
	addAlarms(&process.Stream)
	for i := range process.Streams {
		addAlarms(&process.Streams[i])
	}
	m.addSites(&process)
	m.latest, m.sampled = process, now
}

// Snapshot returns the present report, with its alarms. Callers share it, and
// must not change it.
func (m *Monitor) Snapshot() report.Process {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.sampled) >= maxAge {
		m.publish(m.sample(), time.Now())
	}
	return m.latest
}

// Outdate makes the next Snapshot a new one, so that it shows a change that has been confirmed.
func (m *Monitor) Outdate() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sampled = time.Time{}
}

// points returns a stream's last five minutes or, if long, its last hour.
func (m *Monitor) points(stream string, long bool) []point {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch w := m.watches[stream]; {
	case w == nil:
		return nil
	case long:
		return slices.Clone(w.history.coarse)
	default:
		return slices.Clone(w.history.fine)
	}
}

// outages returns a stream's latest, the oldest first.
func (m *Monitor) outages(stream string) []outage {
	m.mu.Lock()
	defer m.mu.Unlock()
	if w := m.watches[stream]; w != nil {
		return slices.Clone(w.outages.list)
	}
	return nil
}

// rate returns a stream's packets a second, lately.
func (m *Monitor) rate(stream string) figure {
	m.mu.Lock()
	defer m.mu.Unlock()
	w := m.watches[stream]
	if w == nil || len(w.history.fine) == 0 {
		return unknown
	}
	return w.history.fine[len(w.history.fine)-1].Rate
}
