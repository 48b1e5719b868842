package service

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/relay/state"
)

func (p *process) startHook() {
	if p.OnAlarm == "" {
		return
	}
	var owed []hook.Notice
	p.store.View(func(kept state.State) { owed = kept.Notices })
	keep := func(owed []hook.Notice) { p.store.Update(func(kept *state.State) { kept.Notices = owed }) }
	p.hook = hook.Start(p.OnAlarm, p.log, owed, keep)
}

// stopHook clears the alarms that no later process could.
func (p *process) stopHook() {
	if p.hook == nil {
		return
	}
	var raised map[string][]report.Alarm
	if !p.store.Keeps() && p.successor.Load() == nil {
		p.store.View(func(kept state.State) { raised = kept.Alarms })
	}
	for stream, alarms := range raised {
		for _, a := range alarms {
			p.hook.Tell(p.sourceOf(stream, a).Abandoned(a, time.Now()))
		}
	}
	p.hook.Close()
}

func (p *process) sourceOf(stream string, a report.Alarm) hook.Source {
	if a.IsOfHub() {
		return hook.Source{Site: p.Site}
	}
	return hook.Source{Site: p.Site, Stream: cmp.Or(stream, report.Unnamed)}
}

func (p *process) sendNotice(stream string, change alarm.Change) {
	switch from := p.sourceOf(stream, change.Alarm); {
	case p.hook == nil:
	case change.Raised:
		p.hook.Tell(from.Raised(change.Alarm, time.Now()))
	default:
		p.hook.Tell(from.Cleared(change.Alarm, time.Now()))
	}
}

// SendTestNotice gives the target of OnAlarm one try.
func SendTestNotice(ctx context.Context, o settings.Process) error {
	return withConsole(o, func(out *console.Console) error { return sendTestNotice(ctx, o, out.Log) })
}

func (s steering) SendTestNotice() error { return sendTestNotice(s.life, s.Process, s.log) }

func sendTestNotice(ctx context.Context, o settings.Process, log *slog.Logger) error {
	if o.OnAlarm == "" {
		return errors.New("a test notice needs --on-alarm")
	}
	err := hook.Send(ctx, o.OnAlarm, hook.Source{Site: o.Site}.Test(time.Now()), log)
	if err == nil {
		log.Info("the test notice has been taken")
	}
	return err
}
