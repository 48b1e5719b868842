package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/pkg/dcp"
)

// processOptions are the flags that hold for all streams, and so the keys at the
// top of a config file.
type processOptions struct {
	status, log string
	quiet       bool
}

func (o *processOptions) flags() []cli.Flag {
	return []cli.Flag{
		command.Flag("status", "serve a status page, /metrics, /status.json and /healthz on `HOST:PORT`; a port alone means loopback", &o.status, status.ParseAddress),
		command.Flag("log", "write the log as `FORMAT` text or json (default: text)", &o.log, parseLogFormat),
		&cli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "log only warnings and errors", Destination: &o.quiet, DisableDefaultText: true},
	}
}

func parseLogFormat(text string) (string, error) {
	format := strings.ToLower(strings.TrimSpace(text))
	if format != "text" && format != "json" {
		return "", errors.New("the formats are text and json")
	}
	return format, nil
}

// A process is what its streams share: the log, the status server, and systemd.
type process struct {
	processOptions
	console *console.Console
	log     *slog.Logger
	events  status.Events
	started time.Time
}

func newProcess(options processOptions, out *console.Console) *process {
	p := &process{processOptions: options, console: out, log: out.Log, started: time.Now()}
	if options.status != "" {
		p.log = slog.New(slog.NewMultiHandler(out.Log.Handler(), p.events.Handler()))
	}
	return p
}

// within runs body in a process that logs to standard error.
func (o processOptions) within(body func(*process) error) error {
	level := slog.LevelInfo
	if o.quiet {
		level = slog.LevelWarn
	}
	out := console.New(os.Stderr, level)
	if o.log == "json" {
		out = console.NewJSON(os.Stderr, level)
	}
	defer out.Flush()
	err := body(newProcess(o, out))
	if err != nil && o.log == "json" {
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
	monitor := status.NewMonitor(sample, p.log)
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	stop = func() { cancel(); watching.Wait() }
	if p.status != "" {
		server, err := status.Serve(p.status, monitor, &p.events)
		if err != nil {
			cancel()
			return nil, fmt.Errorf("--status: %w", err)
		}
		p.log.Info("status page at " + server.URL())
		watching.Go(func() { <-ctx.Done(); _ = server.Close() }) // nothing is lost if that fails
	}
	if alarms || p.status != "" {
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

// Run does the job until its inputs end, its limits are reached or ctx ends.
func (j Job) Run(ctx context.Context, out *console.Console) error {
	return newProcess(processOptions{}, out).runJob(ctx, j)
}

func (p *process) runJob(ctx context.Context, j Job) error {
	r := newRun(j, streamConsole{p.console, p.log})
	stopWatching, err := p.watch(func() report.Process { return p.report(r.report()) }, j.liveLink())
	if err == nil {
		err = r.open(dcp.OpenSender)
		if err == nil {
			p.notify(daemon.SdNotifyReady)
			defer context.AfterFunc(ctx, func() { p.notify(daemon.SdNotifyStopping) })()
			err = r.relayWithStatusLine(ctx)
		}
		stopWatching()
	}
	defer r.ending.follow(ctx)()
	last, err := r.finish(err)
	p.console.Flush()
	return errors.Join(err, command.WriteReport(r.ending.asked, j.Report, p.report(last)))
}
