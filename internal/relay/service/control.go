package service

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
)

// A steering is the service as the control API sees it.
type steering struct {
	*Service
	config Config
}

func (s steering) plan() Plan {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running
}

func (s steering) Streams() map[string]control.Settings {
	streams := map[string]control.Settings{}
	for _, p := range s.plan().Streams {
		streams[p.Name] = p.Given
	}
	return streams
}

func (s steering) CheckKey(key string) error { return s.config.CheckKey(key) }

func (s steering) Reload() error { return s.reload(s.config) }

func (s steering) Change(name string, edit func(control.Settings) (control.Settings, error)) error {
	s.planning.Lock()
	defer s.planning.Unlock()
	before, old := s.plan(), s.Streams()[name]
	given, err := edit(old)
	if err != nil {
		return err
	}
	next := before
	isIt := func(p StreamPlan) bool { return p.Name == name }
	next.Streams = slices.DeleteFunc(slices.Clone(before.Streams), isIt)
	if given != nil {
		wanted, err := s.config.PlanStream(name, given, old, next.Streams)
		if err != nil {
			return err
		}
		at := slices.IndexFunc(before.Streams, isIt)
		if at < 0 {
			at = len(next.Streams)
		}
		next.Streams = slices.Insert(next.Streams, at, wanted)
	}
	s.Apply(next)
	// Some mistakes, such as a port that is taken, show only when it is opened.
	if st := s.named(name); st != nil && st.report().Error != "" {
		failure := st.report().Error
		s.Apply(before)
		return fmt.Errorf("%w: %s", control.ErrConflict, failure)
	}
	return nil
}

func (s steering) named(name string) *stream {
	for _, st := range s.current() {
		if st.name == name {
			return st
		}
	}
	return nil
}

func (s steering) Force(name string, input int) error {
	return s.steer(name, input, (*dcp.Receiver).Force)
}

func (s steering) Enable(name string, input int) error {
	return s.steer(name, input, (*dcp.Receiver).Enable)
}

func (s steering) Disable(name string, input int) error {
	return s.steer(name, input, (*dcp.Receiver).Disable)
}

// steer counts from 0 as the library does, which makes control.Auto dcp.AnyInput.
func (s steering) steer(name string, input int, act func(*dcp.Receiver, int) error) error {
	s.planning.Lock()
	defer s.planning.Unlock()
	st := s.named(name)
	if st == nil {
		return control.ErrNoStream
	}
	st.mu.Lock()
	r := st.run
	st.mu.Unlock()
	err := errors.New("the stream is not running")
	if r != nil && r.Opened() {
		err = act(r.Receiver(), input-1)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", control.ErrConflict, err)
	}
	inputs := r.Report().Inputs
	st.update(func() { st.steered = inputs })
	return nil
}

// steerAsBefore gives a new run the operator's choices, for the inputs that it still has.
func (s *stream) steerAsBefore(r *relay.Run) {
	var steered []report.Input
	s.update(func() { steered = s.steered })
	if len(steered) == 0 {
		return
	}
	for index, in := range r.Report().Inputs {
		var err error
		switch at := slices.IndexFunc(steered, func(old report.Input) bool { return old.ID == in.ID }); {
		case at < 0:
		case steered[at].Forced:
			err = r.Receiver().Force(index)
		case steered[at].Disabled:
			err = r.Receiver().Disable(index)
		}
		if err != nil {
			s.console.Log.Warn("an operator's choice no longer holds: "+err.Error(), "input", in.ID)
		}
	}
}

func (p Plan) differs(other Plan) bool {
	return !slices.EqualFunc(p.Streams, other.Streams, func(a, b StreamPlan) bool { return a.Name == b.Name && a.Given.Equal(b.Given) })
}
