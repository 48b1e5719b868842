package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/incident"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay/settings"
)

// mendEvery is how often what has failed to start is tried again.
const mendEvery = 2 * time.Second

// A helper is something of the process that no transmitter needs. While it fails, the streams
// run with an alarm.
type helper struct {
	// key is that of its setting.
	key   string
	start func() error
}

// helpers knows which of them fail. It is safe for concurrent use.
type helpers struct {
	all []helper
	// starting is held during a start.
	starting sync.Mutex

	mu       sync.Mutex
	failures map[string]error
}

// CheckHelpers reports what would keep alarms from being told or saved. It changes nothing.
func CheckHelpers(o settings.Process) (errs error) {
	check := func(key, value string, try func(string) error) {
		if value == "" {
			return
		}
		if err := try(value); err != nil {
			errs = errors.Join(errs, fmt.Errorf("--%s: %w", key, err))
		}
	}
	check("on-alarm", o.OnAlarm, hook.Check)
	if errs != nil {
		errs = command.Wrong(errs) // unlike the rest, which may be the disk's fault
	}
	check("incidents", o.Incidents, claim.CheckDirectory)
	check("state", o.State, claim.CheckDirectory)
	return errs
}

func (p *process) listHelpers() {
	add := func(key, value string, start func() error) {
		if value != "" {
			p.helpers.all = append(p.helpers.all, helper{key, start})
		}
	}
	add("on-alarm", p.OnAlarm, func() error { return hook.Check(p.OnAlarm) })
	add("incidents", p.Incidents, func() error { return incident.Prepare(p.Incidents) })
	add("state", p.State, func() error {
		if err := claim.CheckDirectory(p.State); err != nil {
			return err
		}
		return cmp.Or(p.store.Sync(), p.airLogErr(), p.store.Lost())
	})
	add("control", p.Control, p.checkToken)
	add("hub-token", p.HubToken, func() error {
		p.warnOfExposure(p.HubToken)
		return checkHubToken(p.Process)
	})
	add("hub", p.Hub, func() error { return p.helpers.failure("hub") }) // each report is a new try
	add("status", p.Status, p.serveStatus)
}

// startHelpers starts all, or only those that have failed. A start may be repeated.
func (p *process) startHelpers(all bool) {
	h := &p.helpers
	h.starting.Lock()
	defer h.starting.Unlock()
	for _, each := range h.all {
		if all || h.failure(each.key) != nil {
			p.noteHelper(each.key, each.start())
		}
	}
}

func (p *process) noteHelper(key string, err error) {
	h := &p.helpers
	h.mu.Lock()
	defer h.mu.Unlock()
	if before := h.failures[key]; err != nil && before == nil {
		p.log.Error(fmt.Sprintf("--%s does not work, and will be tried again: %v", key, err))
	} else if err == nil && before != nil {
		p.log.Info("--" + key + " works again")
	}
	h.failures[key] = err
}

func (h *helpers) failure(key string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.failures[key]
}

func (h *helpers) report() (impaired []report.Impairment) {
	for _, each := range h.all {
		if err := h.failure(each.key); err != nil {
			impaired = append(impaired, report.Impairment{Setting: each.key, Cause: err.Error()})
		}
	}
	return impaired
}

func (p *process) keepHelpersGoing(ctx context.Context) {
	for ticks := time.Tick(mendEvery); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		if err := cmp.Or(p.store.Err(), p.airLogErr()); err != nil {
			p.noteHelper("state", err)
		}
		p.startHelpers(false)
	}
}
