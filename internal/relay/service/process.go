package service

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/monitor/status"
)

// Options hold for all streams.
type Options struct {
	// Status is where the status server listens, if anywhere. Log is text or json.
	Status, Log string
	Quiet       bool
	// OnAlarm is the target of a hook, and Incidents a directory. Each may be empty.
	OnAlarm, Incidents string
	// Control is the file of the API's token. StatusCert and StatusKey are files for TLS.
	Control, StatusCert, StatusKey string
}

// A process is what its streams share: the log, the status server, and systemd.
type process struct {
	Options
	console *console.Console
	log     *slog.Logger
	events  status.Events
	started time.Time
	aftermath
	steering control.Relay
}

func newProcess(options Options, out *console.Console) *process {
	p := &process{Options: options, console: out, log: out.Log, started: time.Now()}
	if options.Status != "" {
		p.log = slog.New(slog.NewMultiHandler(out.Log.Handler(), p.events.Handler()))
	}
	return p
}

// within runs body with a console that logs to standard error.
func (o Options) within(body func(*console.Console) error) error {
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
	whole.Seconds = command.SecondsSince(p.started)
	return report.Process{Stream: whole, Version: command.Version(), SuppressedLogLines: p.console.Suppressed()}
}

// watch starts the alarms, the status server and the watchdog. They run until stop.
func (p *process) watch(sample func() report.Process, alarms bool) (stop func(), err error) {
	if err := p.startAftermath(); err != nil {
		return nil, err
	}
	monitor := status.NewMonitor(sample, p.log)
	monitor.NoPlots = p.Status == ""
	monitor.OnAlarm = p.onAlarm
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	stop = func() {
		cancel()
		watching.Wait()
		p.stopHook()
	}
	if p.Status != "" {
		server, err := p.serveStatus(monitor)
		if err != nil {
			stop()
			return nil, fmt.Errorf("--status: %w", err)
		}
		p.log.Info("status page at " + server.URL())
		watching.Go(func() { <-ctx.Done(); _ = server.Close() }) // nothing is lost if that fails
	}
	if alarms || p.Status != "" || p.OnAlarm != "" || p.Incidents != "" {
		watching.Go(func() { monitor.Run(ctx) })
	}
	if limit, _ := daemon.SdWatchdogEnabled(false); limit > 0 {
		watching.Go(func() { p.feedWatchdog(ctx, limit/3, monitor) })
	}
	return stop, nil
}

// feedWatchdog takes a snapshot first, which needs the locks of every stream's
// packet path. So a deadlock gets the process restarted, and a silent feed does not.
func (p *process) feedWatchdog(ctx context.Context, every time.Duration, monitor *status.Monitor) {
	for ticks := time.Tick(every); ctx.Err() == nil; {
		select {
		case <-ticks:
			monitor.Snapshot()
			p.notify(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			return
		}
	}
}
