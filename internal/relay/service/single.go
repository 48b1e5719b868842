package service

import (
	"context"
	"errors"
	"os/signal"
	"syscall"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/settings"
)

// RunJob runs a job from flags, until its inputs end, its limits are reached or ctx
// ends. It is a service of one stream, which has no name and gets one try.
func RunJob(ctx context.Context, options settings.Process, job relay.Job) error {
	limitMemory(job)
	ctx, stop := endAtHangUp(ctx)
	defer stop()
	return withConsole(options, func(out *console.Console) error { return New(ctx, options, out).RunOnce(job) })
}

// RunOnce is RunJob in a service that has no stream yet, and gets no other. The
// stream's failure and its report are those of the process.
func (s *Service) RunOnce(job relay.Job) error {
	defer s.end()
	st := s.newStream("", relay.Console{Console: s.console, Log: s.log})
	st.assignment = assignment{StreamPlan{Job: job}, func() {}}
	s.mu.Lock()
	s.streams = []*stream{st}
	s.mu.Unlock()

	r := relay.NewRun(job, st.console) // for the report, if the stream is never opened
	stopWatching, err := s.watch(func() report.Process { return s.report(st.report()) }, job.LiveLink(), false)
	if err == nil {
		r, err = st.open()
		if err == nil {
			s.serveUpgrades(stopWatching)
			s.announce()
			defer context.AfterFunc(s.life, s.announceEnd)()
			hide := r.ShowStatusLine()
			_, _, err = st.follow(s.life, r)
			hide()
		}
		stopWatching()
	}
	s.closeAirLog()
	defer r.Ending.Follow(s.life)()
	last, err := r.Finish(err)
	st.closeEvidence()
	err = errors.Join(err, s.becomeSuccessor())
	s.console.Flush()
	return errors.Join(err, command.WriteReport(r.Ending.Asked, job.ReportPath, s.report(last)))
}

// endAtHangUp makes a closed terminal end the job in good order, unless nohup
// has asked that it run on.
func endAtHangUp(ctx context.Context) (context.Context, context.CancelFunc) {
	if signal.Ignored(syscall.SIGHUP) {
		return context.WithCancel(ctx)
	}
	return signal.NotifyContext(ctx, syscall.SIGHUP)
}
