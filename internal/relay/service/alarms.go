package service

import (
	"sync"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/incident"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/state"
)

// An aftermath is what follows from an alarm besides its line in the log.
type aftermath struct {
	hook *hook.Hook // nil without OnAlarm
	// recorders has an *incident.Recorder under the name of each stream.
	recorders sync.Map
	archive   incident.Archive
}

func (p *process) onAlarm(s report.Stream, change alarm.Change) {
	p.sendNotice(s.Name, change) // first, so that the state never lacks both an alarm and its clearing
	p.store.Update(func(kept *state.State) {
		delete(kept.Alarms, s.Name)
		if len(s.Alarms) > 0 {
			kept.Alarms[s.Name] = s.Alarms
		}
	})
	p.logAlarm(s.Name, change)
}

// beginIncident returns the incident's name, or nothing if none are kept.
func (p *process) beginIncident(s report.Stream) string {
	recorder, found := p.recorders.Load(s.Name)
	if !found {
		return ""
	}
	return recorder.(*incident.Recorder).Begin(s)
}

// newStream returns a stream whose incidents are kept, if that is asked for.
func (s *Service) newStream(name string, out relay.Console) *stream {
	st := newStream(name, out, s.settled, s.store)
	st.air = s.bookOf(name)
	if s.asSite != nil {
		st.prints = s.asSite.Prints(name)
	}
	if s.Incidents != "" {
		recorder := s.archive.NewRecorder(name, st.report, out.Log)
		s.recorders.Store(name, recorder)
		st.evidence = recorder
		st.closeEvidence = func() {
			s.recorders.CompareAndDelete(name, recorder)
			recorder.Close()
		}
	}
	return st
}
