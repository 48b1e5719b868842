// Package service keeps the streams of a process running: through failures, and through
// changes of plan. It has what they share: the log, the status server and systemd.
package service

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/settings"
)

// openPatience is how long a stream that is slow to open holds up the news that
// the service is ready.
const openPatience = 5 * time.Second

// errEnding is for a change that has waited for an upgrade.
var errEnding = errors.New("the program is ending: try again")

// A Service runs streams, and changes them by [Service.Apply].
type Service struct {
	*process
	// signalled ends when the process is told to stop.
	signalled context.Context
	// life ends the streams, and end ends life.
	life context.Context
	end  context.CancelFunc
	// settled gets a token when a stream may have come to its end.
	settled chan struct{}
	// applying is held during Apply and Stop. It is taken before mu.
	applying sync.Mutex
	// planning is held from reading a plan until the next is applied. It is taken first.
	planning sync.Mutex

	mu        sync.Mutex
	streams   []*stream
	reloadErr string
	// running was last applied, and filed last read.
	running, filed Plan
}

// New returns a service without streams, whose life ends with ctx.
func New(ctx context.Context, options settings.Process, out *console.Console) *Service {
	s := &Service{process: newProcess(options, out), signalled: ctx, settled: make(chan struct{}, 1)}
	s.life, s.end = context.WithCancel(ctx)
	return s
}

// A Config is what [Run] is to do.
type Config struct {
	Options settings.Process
	Plan    Plan
	// Reload returns the plan to change to at SIGHUP.
	Reload  func() (Plan, error)
	Planner Planner
	// Unattended means that the streams are to run even without their status server.
	Unattended bool
	// For ends the service early, unless it is zero.
	For        time.Duration
	ReportPath string
}

// A Planner checks the streams that come through the control API.
type Planner interface {
	// Change is given the stream's settings so far, if any, as old.
	Change(name string, given, old schema.Texts, others []StreamPlan) (StreamPlan, error)
	// Restore is for what Change has passed in an earlier process. It may close endpoints.
	Restore(name string, given schema.Texts) (StreamPlan, error)
}

// Run goes on until ctx ends or every stream is over.
func Run(ctx context.Context, c Config) error {
	return withConsole(c.Options, func(out *console.Console) error { return c.serve(ctx, out) })
}

func (c Config) serve(ctx context.Context, out *console.Console) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Ignore(syscall.SIGHUP)
	signalled := ctx
	if c.For != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.For)
		defer cancel()
	}
	s := New(ctx, c.Options, out)
	defer s.end()
	s.limited, s.reread = c.For != 0, c.Reload
	first := s.withKeptChanges(c.Plan, c.Planner)
	s.steering, s.running, s.filed = steering{s, c}, first, c.Plan
	s.planning.Lock() // the API waits for the first plan
	stopWatching, err := s.watch(s.Report, true, c.Unattended)
	if err == nil {
		if s.Control != "" && !s.store.Keeps() {
			s.log.Warn("without --state, the process keeps no order or change for its next start")
		}
		s.logClosed(first)
		s.Apply(first)
		s.endOtherLogs()
	}
	s.planning.Unlock()
	if err != nil {
		return err
	}
	s.serveUpgrades(stopWatching)
	s.announce()
	for mending := time.Tick(mendEvery); s.life.Err() == nil && s.hasWork(); {
		select {
		case <-mending:
			s.openClosed()
		case <-hangups:
			_ = s.reload(c) // it has logged why
		case <-s.settled:
		case <-s.life.Done():
		}
	}
	s.announceEnd()
	stopWatching()
	s.Stop()
	s.closeAirLog()
	signal.Ignore(syscall.SIGHUP) // which lasts while a successor starts
	err = s.becomeSuccessor()
	for _, st := range s.Report().Streams {
		if st.Error != "" && signalled.Err() == nil {
			err = errors.Join(err, fmt.Errorf("stream %s: %s", st.Name, st.Error))
		}
	}
	s.console.Flush()
	return errors.Join(err, command.WriteReport(ctx, c.ReportPath, s.Report()))
}

func (s *Service) logClosed(plan Plan) {
	for _, p := range plan.Streams {
		if p.Closed != nil {
			s.log.Error(closedPrefix+p.Closed.Error(), status.StreamKey, p.Name)
		}
	}
}

// openClosed opens the endpoints whose files have become readable.
func (s *Service) openClosed() {
	s.planning.Lock()
	defer s.planning.Unlock()
	if s.life.Err() != nil {
		return
	}
	next, changed := s.plan(), false
	for _, p := range next.Streams {
		if p.Again == nil {
			continue
		}
		// Nothing that is open may close for a file that is being replaced.
		again, err := p.Again()
		if err == nil && !again.equal(p) && again.hasEndpointsOf(p) {
			next, changed = next.with(again), true
			s.log.Info("a file that the stream lacked can now be read", status.StreamKey, p.Name)
		}
	}
	if changed {
		s.Apply(next)
	}
}

func (s *Service) plan() Plan {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running
}

// hasWork waits for a change that may yet be undone. The API can follow the removal of
// the last stream with a new one.
func (s *Service) hasWork() bool {
	s.planning.Lock()
	defer s.planning.Unlock()
	return slices.ContainsFunc(s.current(), (*stream).busy) || (s.Control != "" || s.asHub != nil) && len(s.current()) == 0
}

func (s *Service) current() []*stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.streams
}

// Report may be called at any time.
func (s *Service) Report() report.Process {
	s.mu.Lock()
	current, plans := s.streams, s.running.Streams
	s.mu.Unlock()
	streams := make([]report.Stream, 0, len(current))
	impaired := s.helpers.report()
	for i, st := range current {
		streams = append(streams, plans[i].withClosed(st.report()))
		streams[i].Impaired = impaired
	}
	rep := s.report(report.Sum(streams))
	s.mu.Lock()
	defer s.mu.Unlock()
	rep.Streams, rep.ReloadError = streams, s.reloadErr
	rep.Differences = s.filed.differencesTo(s.running)
	rep.Control, rep.DiffersFromFile = s.Control != "", rep.Differences != nil
	return rep
}

func (s *Service) reload(c Config) error {
	s.planning.Lock()
	defer s.planning.Unlock()
	if s.life.Err() != nil {
		return errEnding
	}
	s.notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
	defer s.notify(daemon.SdNotifyReady)
	next, err := c.Reload()
	s.mu.Lock()
	s.reloadErr = ""
	if err != nil {
		s.reloadErr = err.Error()
	} else {
		s.filed = next
	}
	s.mu.Unlock()
	if err != nil {
		s.log.Error("reload refused, and nothing has changed: " + err.Error())
		return err
	}
	if next.Options != c.Plan.Options {
		s.log.Warn("status, log and the other keys above the streams change only at the next start")
	}
	changes := s.Apply(next)
	s.keepChanges()
	s.store.Acknowledge()
	s.startHelpers(true)
	s.monitor.Outdate()
	for _, st := range s.current() {
		if r := st.openRunNow(); r != nil {
			r.RenewCredentials()
		}
	}
	s.log.Info(fmt.Sprintf("reloaded %s: streams added %d, changed %d, removed %d, untouched %d",
		next.Path, changes.Added, changes.Changed, changes.Removed, changes.Untouched))
	return nil
}

// Changes counts the streams by what Apply did to them.
type Changes struct{ Added, Changed, Removed, Untouched int }

// Apply makes the streams those of next, and returns when each has tried its part.
// Any goroutine may call it. A stream changes in place if it can (see relay.Run.CanBecome).
//
// It stops the streams that go before it starts any, since a stream that has only
// been renamed needs its old ports and files.
func (s *Service) Apply(next Plan) Changes {
	s.applying.Lock()
	defer s.applying.Unlock()
	going := slices.Clone(s.current())
	streams, jobs := make([]*stream, len(next.Streams)), make([]relay.Job, len(next.Streams))
	for i, wanted := range next.Streams {
		if j := slices.IndexFunc(going, func(st *stream) bool { return st.name == wanted.Name }); j >= 0 {
			streams[i] = going[j]
			going = slices.Delete(going, j, j+1)
		}
		jobs[i] = wanted.Job
	}
	stopAll(going)
	for _, st := range going {
		st.air.end("the stream has been removed")
	}
	s.dropOrdersBut(next)
	changes := Changes{Removed: len(going)}
	limitMemory(jobs...)

	// Two streams that swap ports would else each wait for the other's.
	var yielded []<-chan struct{}
	for i, st := range streams {
		if st == nil || st.given.equal(next.Streams[i]) {
			continue
		}
		if rest, yields := st.given.yielding(next.Streams); yields {
			yielded = append(yielded, st.want(rest))
			st.again.Store(true)
		}
	}
	awaitTried(s.life, yielded)

	var tried []<-chan struct{}
	for i, wanted := range next.Streams {
		switch {
		case streams[i] == nil:
			changes.Added++
			streams[i] = s.newStream(wanted.Name, relay.Console{Console: s.console, Log: s.log.With(status.StreamKey, wanted.Name)})
			streams[i].start(s.life)
		case streams[i].given.equal(wanted) && !streams[i].again.Load():
			changes.Untouched++
			continue
		default:
			changes.Changed++
		}
		tried = append(tried, streams[i].want(wanted))
	}
	s.mu.Lock()
	s.streams, s.running = streams, next
	s.mu.Unlock()
	awaitTried(s.life, tried)
	return changes
}

// Stop ends every stream and waits for it. A later Apply starts nothing that lasts.
func (s *Service) Stop() {
	s.end()
	s.applying.Lock()
	defer s.applying.Unlock()
	stopAll(s.current())
}

func awaitTried(ctx context.Context, tried []<-chan struct{}) {
	patience, cancel := context.WithTimeout(ctx, openPatience)
	defer cancel()
	for _, done := range tried {
		select {
		case <-done:
		case <-patience.Done():
		}
	}
}

func stopAll(streams []*stream) {
	for _, st := range streams {
		st.stop()
	}
	for _, st := range streams {
		<-st.stopped
	}
}
