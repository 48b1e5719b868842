package relay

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
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/monitor/status"
)

// openPatience is how long a stream that is slow to open holds up the news that
// the service is ready.
const openPatience = 5 * time.Second

// A service runs the streams of a config file.
type service struct {
	*process
	// settled gets a token when a stream may have come to its end.
	settled chan struct{}

	mu        sync.Mutex
	streams   []*stream
	reloadErr string
}

// runService goes on until ctx ends or every stream is over. It takes For and
// Report from whole.
func (p *process) runService(ctx context.Context, first plan, whole Job) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Ignore(syscall.SIGHUP)
	signalled := ctx
	if whole.For != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, whole.For)
		defer cancel()
	}
	s := &service{process: p, settled: make(chan struct{}, 1)}
	stopWatching, err := p.watch(s.report, true)
	if err != nil {
		return err
	}
	s.apply(ctx, first)
	p.notify(daemon.SdNotifyReady)
	for ctx.Err() == nil && slices.ContainsFunc(s.current(), (*stream).busy) {
		select {
		case <-hangups:
			s.reload(ctx, first, whole.Report)
		case <-s.settled:
		case <-ctx.Done():
		}
	}
	p.notify(daemon.SdNotifyStopping)
	stopWatching()
	stopAll(s.current())
	for _, st := range s.current() {
		if failure := st.report().Error; failure != "" && signalled.Err() == nil {
			err = errors.Join(err, fmt.Errorf("stream %s: %s", st.name, failure))
		}
	}
	p.console.Flush()
	return errors.Join(err, command.WriteReport(ctx, whole.Report, s.report()))
}

func (s *service) current() []*stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.streams
}

func (s *service) report() report.Process {
	streams := []report.Stream{}
	for _, st := range s.current() {
		streams = append(streams, st.report())
	}
	rep := s.process.report(report.Sum(streams))
	s.mu.Lock()
	defer s.mu.Unlock()
	rep.Streams, rep.ReloadError = streams, s.reloadErr
	return rep
}

func (s *service) reload(ctx context.Context, first plan, reportPath string) {
	s.notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
	defer s.notify(daemon.SdNotifyReady)
	next, err := loadPlan(first.path, reportPath)
	s.mu.Lock()
	s.reloadErr = ""
	if err != nil {
		s.reloadErr = err.Error()
	}
	s.mu.Unlock()
	if err != nil {
		s.log.Error("reload refused, and nothing has changed: " + err.Error())
		return
	}
	if next.options != first.options {
		s.log.Warn("status, log and quiet change only at the next start")
	}
	added, changed, removed := s.apply(ctx, next)
	s.log.Info(fmt.Sprintf("reloaded %s: streams added %d, changed %d, removed %d, untouched %d",
		next.path, added, changed, removed, len(next.streams)-added-changed))
}

// apply stops the streams that go before it starts any, since a stream that has
// only been renamed needs its old ports and files.
func (s *service) apply(ctx context.Context, next plan) (added, changed, removed int) {
	going := slices.Clone(s.current())
	streams, jobs := make([]*stream, len(next.streams)), make([]Job, len(next.streams))
	for i, wanted := range next.streams {
		if j := slices.IndexFunc(going, func(st *stream) bool { return st.name == wanted.name }); j >= 0 {
			streams[i] = going[j]
			going = slices.Delete(going, j, j+1)
		}
		jobs[i] = wanted.job
	}
	stopAll(going)
	limitMemory(jobs...)

	// Two streams that swap ports would else each wait for the other's.
	var yielded []<-chan struct{}
	for i, st := range streams {
		if st == nil || st.given.equal(next.streams[i]) {
			continue
		}
		if rest, yields := st.given.yielding(next.streams); yields {
			yielded = append(yielded, st.want(rest))
			st.again.Store(true)
		}
	}
	awaitTried(ctx, yielded)

	var tried []<-chan struct{}
	for i, wanted := range next.streams {
		switch {
		case streams[i] == nil:
			added++
			streams[i] = startStream(ctx, wanted.name, streamConsole{s.console, s.log.With(status.StreamKey, wanted.name)}, s.settled)
		case streams[i].given.equal(wanted) && !streams[i].again.Load():
			continue
		default:
			changed++
		}
		tried = append(tried, streams[i].want(wanted))
	}
	s.mu.Lock()
	s.streams = streams
	s.mu.Unlock()
	awaitTried(ctx, tried)
	return added, changed, len(going)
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
