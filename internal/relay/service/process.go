package service

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/airlog"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/relay/state"
)

// A process is what its streams share: the log, the state, the status server, and systemd.
type process struct {
	settings.Process
	console *console.Console
	log     *slog.Logger
	events  status.Events
	started time.Time
	store   *state.Store
	airLog  *airlog.Log // nil without State
	helpers helpers
	aftermath
	siting
	upgrade
	steering control.Relay

	monitor     *status.Monitor
	server      *status.Server // nil until it has started
	certificate atomic.Pointer[tls.Certificate]
	warnedOf    []string
}

func newProcess(options settings.Process, out *console.Console) *process {
	p := &process{Process: options, console: out, log: out.Log, started: time.Now()}
	if options.Status != "" {
		p.log = slog.New(slog.NewMultiHandler(out.Log.Handler(), p.events.Handler()))
	}
	p.store = state.Open(options.State)
	p.arrive()
	if options.State != "" {
		p.airLog = airlog.Open(options.State)
	}
	p.helpers.failures = map[string]error{}
	p.archive.Directory = options.Incidents
	p.joinSites()
	p.listHelpers()
	return p
}

// withConsole runs body with a console that logs to standard error.
func withConsole(o settings.Process, body func(*console.Console) error) error {
	level := slog.LevelInfo
	if o.Quiet {
		level = slog.LevelWarn
	}
	out := console.New(os.Stderr, level)
	if o.Log == "json" {
		out = console.NewJSON(os.Stderr, level)
	}
	defer out.Flush()
	err := body(out)
	if err != nil && o.Log == "json" {
		out.Log.Error(err.Error())
		return command.Logged(err)
	}
	return err
}

func (p *process) report(whole report.Stream) report.Process {
	whole.Seconds, whole.Impaired = command.SecondsSince(p.started), p.helpers.report()
	return report.Process{Stream: whole, Version: command.Version(), SuppressedLogLines: p.console.Suppressed()}
}

// watch starts the alarms, the helpers and the watchdog. They run until stop. Unless the
// process is unattended, it fails without its status server.
func (p *process) watch(sample func() report.Process, alarms, unattended bool) (stop func(), err error) {
	p.monitor = status.NewMonitor(sample, p.log)
	p.monitor.NoPlots = p.Status == ""
	p.monitor.OnAlarm, p.monitor.Hub = p.onAlarm, p.asHub
	p.monitor.BeginIncident = p.beginIncident
	p.store.View(func(kept state.State) { p.monitor.Restore(kept.Alarms) })
	if !unattended && p.Status != "" {
		if err := p.serveStatus(); err != nil {
			return nil, fmt.Errorf("--status: %w", err)
		}
	}
	p.startHook()
	p.startHelpers(true)

	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() { p.keepHelpersGoing(ctx) })
	watching.Go(func() { p.reportToHub(ctx) })
	if alarms || p.Status != "" || p.Hub != "" || p.OnAlarm != "" || p.Incidents != "" || p.State != "" {
		watching.Go(func() { p.monitor.Run(ctx) })
	}
	if limit, _ := daemon.SdWatchdogEnabled(false); limit > 0 {
		watching.Go(func() { p.feedWatchdog(ctx, limit/3) })
	}
	return sync.OnceFunc(func() {
		cancel()
		watching.Wait()
		p.stopServer()
		p.stopHook()
		_ = p.store.Sync() // a failure has been logged
	}), nil
}

func (p *process) stopServer() {
	p.helpers.starting.Lock()
	defer p.helpers.starting.Unlock()
	if p.server == nil {
		return
	}
	if p.successor.Load() != nil {
		p.server.HandOver()
	}
	_ = p.server.Close() // nothing is lost if that fails
}

// feedWatchdog takes a snapshot first, which needs the locks of every stream's
// packet path. So a deadlock gets the process restarted, and a silent feed does not.
func (p *process) feedWatchdog(ctx context.Context, every time.Duration) {
	for ticks := time.Tick(every); ctx.Err() == nil; {
		select {
		case <-ticks:
			p.monitor.Snapshot()
			p.notify(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			return
		}
	}
}
