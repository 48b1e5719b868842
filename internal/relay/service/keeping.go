package service

import (
	"maps"

	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/relay/state"
)

// changesTo returns what turns the plan into the other.
func (p Plan) changesTo(other Plan) (changes []state.Change) {
	filed := map[string]StreamPlan{}
	for _, stream := range p.Streams {
		filed[stream.Name] = stream
	}
	var set []state.Change
	for _, stream := range other.Streams {
		if old, found := filed[stream.Name]; !found || !old.Given.Equal(stream.Given) {
			set = append(set, state.Change{Stream: stream.Name, Settings: stream.Given})
		}
		delete(filed, stream.Name)
	}
	for _, stream := range p.Streams {
		if _, removed := filed[stream.Name]; removed {
			changes = append(changes, state.Change{Stream: stream.Name})
		}
	}
	return append(changes, set...)
}

// differencesTo says the same in words, without any secret.
func (p Plan) differencesTo(other Plan) (texts []string) {
	for _, change := range p.changesTo(other) {
		var text string
		switch i := p.index(change.Stream); {
		case change.Settings == nil:
			text = "removed"
		case i < 0:
			text = "added"
		default:
			text = control.Settings(p.Streams[i].Given).ChangesTo(control.Settings(change.Settings))
		}
		texts = append(texts, change.Stream+": "+text)
	}
	return texts
}

// keepChanges stores how the running plan differs from the file.
func (s *Service) keepChanges() {
	s.mu.Lock()
	changes, digest := s.filed.changesTo(s.running), s.filed.Digest
	s.mu.Unlock()
	s.store.Update(func(kept *state.State) {
		kept.Changes, kept.Source = changes, ""
		if changes != nil {
			kept.Source = digest
		}
	})
	if changes != nil || s.store.Keeps() {
		s.awaitDisk()
	}
}

// awaitDisk comes before the answer to a change, so that a crash cannot undo what was confirmed.
func (s *Service) awaitDisk() {
	if !s.store.Keeps() {
		s.log.Warn("this lasts only until the process ends, since it has no --state")
	} else if err := s.store.Sync(); err != nil {
		s.log.Error("this is not yet kept for the next start: " + err.Error())
	}
}

// withKeptChanges returns the plan as the API had left it.
func (s *Service) withKeptChanges(plan Plan, planner Planner) Plan {
	var kept state.State
	s.store.View(func(stored state.State) { kept = stored })
	if kept.Changes != nil && kept.Source != plan.Digest {
		s.log.Warn("the changes made through the API are dropped, since " + plan.Path + " has been edited")
		s.store.Update(func(stored *state.State) { stored.Changes, stored.Source = nil, "" })
		return plan
	}
	for _, change := range kept.Changes {
		log := s.log.With(status.StreamKey, change.Stream)
		if change.Settings == nil {
			log.Warn("the stream stays removed, as the API has left it")
			plan = plan.without(change.Stream)
			continue
		}
		stream, err := planner.Restore(change.Stream, change.Settings)
		if err != nil {
			log.Error("a change made through the API no longer passes, and is left out: " + err.Error())
			continue
		}
		log.Warn("the stream runs as the API has left it, and not as in " + plan.Path)
		plan = plan.with(stream)
	}
	return plan
}

// dropOrdersBut forgets the orders of streams that the plan lacks.
func (s *Service) dropOrdersBut(plan Plan) {
	s.store.Update(func(kept *state.State) {
		maps.DeleteFunc(kept.Orders, func(name string, _ state.Orders) bool {
			gone := plan.index(name) < 0
			if gone {
				s.log.Warn("the orders for the inputs have lapsed with their stream", status.StreamKey, name)
			}
			return gone
		})
	})
}
