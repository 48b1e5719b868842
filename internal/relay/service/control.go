package service

import (
	"errors"
	"fmt"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/relay"
)

// A steering is the service as the control API sees it.
type steering struct {
	*Service
	config Config
}

func (s steering) Streams() map[string]control.Settings {
	streams := map[string]control.Settings{}
	for _, p := range s.plan().Streams {
		streams[p.Name] = control.Settings(p.Given)
	}
	return streams
}

func (s steering) Reload() error { return s.reload(s.config) }

func (s steering) Change(name string, edit func(control.Settings) (control.Settings, error)) error {
	s.planning.Lock()
	defer s.planning.Unlock()
	if s.life.Err() != nil {
		return fmt.Errorf("%w: %w", control.ErrConflict, errEnding)
	}
	defer s.monitor.Outdate()
	before, old := s.plan(), s.Streams()[name]
	given, err := edit(old)
	if err != nil {
		return err
	}
	next := before.without(name)
	if given != nil {
		wanted, err := s.config.Planner.Change(name, schema.Texts(given), schema.Texts(old), next.Streams)
		if err != nil {
			return err
		}
		if err := s.jobOf(name).Probe(wanted.Job); err != nil {
			return fmt.Errorf("%w: %w", control.ErrConflict, err)
		}
		next = before.with(wanted)
	}
	s.Apply(next)
	// An endpoint that takes the port of an old one cannot be probed.
	if st := s.named(name); st != nil && st.report().Error != "" {
		failure := errors.New(st.report().Error)
		s.Apply(before)
		return fmt.Errorf("%w: %w", control.ErrConflict, failure)
	}
	s.keepChanges()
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

// jobOf returns the job whose endpoints a stream may hold.
func (s steering) jobOf(name string) *relay.Job {
	st := s.named(name)
	if st == nil {
		return new(relay.Job)
	}
	if r := st.openRunNow(); r != nil {
		return r.Job()
	}
	return &st.given.Job
}

func (s steering) Order(name string, order control.Order) error {
	s.planning.Lock()
	defer s.planning.Unlock()
	if s.life.Err() != nil {
		return fmt.Errorf("%w: %w", control.ErrConflict, errEnding)
	}
	defer s.monitor.Outdate()
	st := s.named(name)
	if st == nil {
		return control.ErrNoStream
	}
	if err := st.obey(order); err != nil {
		return fmt.Errorf("%w: %w", control.ErrConflict, err)
	}
	s.awaitDisk()
	return nil
}
