package service

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/hub"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/state"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

const firstRetry, lastRetry = 250 * time.Millisecond, 8 * time.Second

// A stream keeps one job going, through failures and reloads.
type stream struct {
	name    string
	console relay.Console
	stop    context.CancelFunc
	stopped chan struct{}
	given   StreamPlan // the latest, for the service to compare with
	// again means that even the same plan is to be given once more.
	again       atomic.Bool
	assignments chan assignment
	settled     chan<- struct{}
	// evidence sees every run, for incidents.
	evidence      relay.Witness
	closeEvidence func()
	store         *state.Store
	air           airBook
	prints        *hub.Prints // nil unless the process reports to a hub

	// steering is held while the inputs or the orders for them change. It is taken before mu.
	steering sync.Mutex

	// These belong to supervise.
	assignment
	pause time.Duration
	// working is the last plan that opened, to go back to if a new one does not.
	working StreamPlan
	// lastPacket outlives a run, so that reopening does not hide a silence.
	lastPacket time.Time
	// sender outlives a run that another will follow, and so do its clients and files.
	sender       *dcp.Sender
	senderConfig dcp.SenderConfig

	mu      sync.Mutex
	run     *relay.Run    // nil between runs
	last    report.Stream // of the run before
	trouble string
	over    bool
	// standing and closedInputs are those of the run's plan. They change under steering too.
	standing     state.Orders
	closedInputs []int
	// carried has the counts of the runs that a change has replaced.
	carried report.Stream
}

// An assignment is a plan, and what to call when it has been tried.
type assignment struct {
	StreamPlan
	tried func()
}

func newStream(name string, out relay.Console, settled chan<- struct{}, store *state.Store) *stream {
	s := &stream{name: name, console: out, stopped: make(chan struct{}), assignments: make(chan assignment, 1), settled: settled, store: store}
	store.View(func(kept state.State) { s.standing = kept.Orders[name] })
	s.logStandingOrders()
	s.closeEvidence = func() {}
	s.last = relay.NewRun(relay.Job{}, out).Report()
	return s
}

func (s *stream) start(ctx context.Context) {
	ctx, s.stop = context.WithCancel(ctx)
	go s.supervise(ctx)
}

// want gives the stream a plan, in place of any that it has not yet taken. It
// returns a channel that is closed when the plan has been tried.
func (s *stream) want(p StreamPlan) <-chan struct{} {
	tried := make(chan struct{})
	select {
	case <-s.assignments:
	default:
	}
	s.given = p
	s.again.Store(false)
	s.update(func() {
		s.over = false
		s.assignments <- assignment{p, sync.OnceFunc(func() { close(tried) })}
	})
	return tried
}

func (s *stream) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *stream) busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.over
}

func (s *stream) report() report.Stream {
	s.mu.Lock()
	r, rep, trouble, carried := s.run, s.last, s.trouble, s.carried
	closed, standing := s.closedInputs, s.standing
	s.mu.Unlock()
	if r != nil && (r.Opened() || trouble == "") {
		rep = r.Report().After(carried)
	}
	if len(rep.Inputs) > 0 {
		rep.Inputs = inTheirPlaces(rep.Inputs, closed, func(i int) report.Input { return closedInput(i, standing) })
	}
	rep.Name, rep.Error = s.name, trouble
	return rep
}

// openRunNow returns nil unless a run is open.
func (s *stream) openRunNow() *relay.Run {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run == nil || !s.run.Opened() {
		return nil
	}
	return s.run
}

// unapplied returns why an open run still has the settings from before the latest plan, if it does.
func (s *stream) unapplied() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run == nil || !s.run.Opened() {
		return ""
	}
	return s.trouble
}

// note records how the last step went, and logs a failure that is new.
func (s *stream) note(err error, consequence string) {
	var before, now string
	if err != nil {
		now = err.Error()
	}
	s.update(func() { before, s.trouble = s.trouble, now })
	if now != "" && now != before {
		s.console.Log.Error(consequence + ": " + now)
	}
	s.tried()
}

// retry returns when to try again, later each time.
func (s *stream) retry() <-chan time.Time {
	s.pause = min(max(2*s.pause, firstRetry), lastRetry)
	return time.After(s.pause)
}

func (s *stream) supervise(ctx context.Context) {
	defer close(s.stopped)
	defer s.closeEvidence()
	defer s.closeSender()
	for retry := (<-chan time.Time)(nil); ; {
		select {
		case s.assignment = <-s.assignments:
			s.pause = 0
		case <-retry:
		case <-ctx.Done():
			return
		}
		retry = nil
		if s.attempt(ctx) {
			retry = s.retry()
			continue
		}
		s.closeSender()
		if ctx.Err() == nil && s.report().Error == "" {
			s.air.end("the stream has finished")
		}
		s.working, s.lastPacket = StreamPlan{}, time.Time{}
		s.update(func() { s.over = len(s.assignments) == 0 })
		select {
		case s.settled <- struct{}{}:
		default:
		}
	}
}

// attempt makes runs until one ends by itself, and reports whether to try again.
// A job that has closed its outputs is not tried again, since that would replace
// what it has written.
func (s *stream) attempt(ctx context.Context) (again bool) {
	for {
		if len(s.Job.Inputs) == 0 && !s.standBy(ctx) {
			return false
		}
		r, err := s.open()
		replaced := false
		again = s.Job.AnyLink()
		if err == nil {
			replaced, again, err = s.follow(ctx, r)
			s.lastPacket = r.LastPacket()
		}
		stopFollowing := r.Ending.Follow(ctx)
		last, err := r.Finish(err)
		last = last.After(s.carried)
		err = errors.Join(err, command.WriteReport(r.Ending.Asked, r.Job().ReportPath, last))
		stopFollowing()
		if replaced && ctx.Err() == nil {
			if err != nil {
				s.console.Log.Error(err.Error())
			}
			last.State = r.Report().State // it is not over
			s.update(func() { s.run, s.last, s.carried = nil, last, last })
			continue
		}
		s.update(func() { s.run, s.last, s.carried = nil, last, report.Stream{} })
		switch {
		case err == nil && r.Opened() && ctx.Err() != nil: // a change that never worked stays on record
		case again:
			s.note(err, "the stream has failed, and will be tried again")
		default:
			s.note(err, "the stream has failed")
		}
		return again
	}
}

// standBy keeps the outputs of a plan without inputs, until the next one comes.
func (s *stream) standBy(ctx context.Context) (assigned bool) {
	s.working = (StreamPlan{})
	s.air.begin(&s.Job)
	if s.sender != nil {
		_ = relay.ChangeOutputs(s.sender, s.Job.Outputs) // one that does not open is for the next plan to report
	}
	s.tried()
	select {
	case s.assignment = <-s.assignments:
		return len(s.Job.Inputs) > 0 || s.standBy(ctx)
	case <-ctx.Done():
		return false
	}
}

// open falls back on the working plan, so that a mistake takes no link off the air.
// It leaves the change to the next reload, since each try can cost packets.
func (s *stream) open() (*relay.Run, error) {
	r, err := s.openRun(s.StreamPlan)
	if err == nil {
		s.noteWorking()
	}
	if err == nil || !s.working.Job.LiveLink() || s.working.equal(s.StreamPlan) {
		return r, err
	}
	err = errors.Join(err, r.FinishParts())
	r, oldErr := s.openRun(s.working)
	if oldErr != nil {
		return r, err
	}
	s.again.Store(true)
	s.note(err, failedForGood)
	return r, nil
}

const failedForGood = "a change has failed, and the stream runs as before until the next reload"

// noteWorking is for a plan that has opened.
func (s *stream) noteWorking() {
	if changes := control.Settings(s.working.Given).ChangesTo(control.Settings(s.Given)); changes != "" && s.working.Given != nil {
		s.console.Log.Warn("settings changed: " + changes) // so that --quiet keeps it
		s.air.order("settings changed: " + changes)
	}
	s.working = s.StreamPlan
	s.note(nil, "")
}

func (s *stream) openRun(p StreamPlan) (*relay.Run, error) {
	r := relay.NewRun(p.Job, s.console)
	s.store.View(func(kept state.State) {
		if utco, found := kept.LeapSeconds[s.name]; found {
			r.LeapSeconds = &utco
		}
	})
	r.OnLeapSeconds = func(utco int) { s.store.Update(func(kept *state.State) { kept.LeapSeconds[s.name] = utco }) }
	r.Evidence, r.Aired, r.Awaiting = s.evidence, s.onAir(&p.Job), s.air.await
	if !s.lastPacket.IsZero() {
		r.SilentSince(s.lastPacket)
	}
	s.update(func() { s.run = r })
	return r, s.underOrders(p, func(orders dcp.Orders) error { return r.Open(orders, s.openSender) })
}

// follow relays, and takes new plans meanwhile. replaced means that it ended the
// run for a plan that needs a new one, and inputFailed that a new one may work.
func (s *stream) follow(ctx context.Context, r *relay.Run) (replaced, inputFailed bool, err error) {
	running, endRun := context.WithCancel(ctx)
	defer endRun()
	var replacing atomic.Bool
	kept := false
	r.KeepsSender = func(failed bool) bool {
		inputFailed = failed && r.Job().LiveLink() && r.Job().Lasting
		kept = replacing.Load() || inputFailed
		return kept
	}
	ended := make(chan error)
	go func() { ended <- r.Relay(running) }()

	var retry <-chan time.Time
	for {
		select {
		case err = <-ended:
			if !kept {
				s.sender = nil
			}
			return replacing.Load(), inputFailed, err
		case s.assignment = <-s.assignments:
			s.pause = 0
		case <-retry:
		}
		retry = nil
		if replacing.Load() {
			continue
		}
		// A probe costs no packet, so it can be repeated.
		if err := r.Job().Probe(s.Job); err != nil {
			s.note(err, "a change has failed, and the stream runs as before until it works")
			s.again.Store(true)
			retry = s.retry()
		} else if r.CanBecome(s.Job) {
			s.changeInPlace(r)
		} else {
			replacing.Store(true)
			endRun()
		}
	}
}

func (s *stream) changeInPlace(r *relay.Run) {
	if err := s.underOrders(s.StreamPlan, func(orders dcp.Orders) error { return r.Change(s.Job, orders) }); err != nil {
		s.again.Store(true)
		s.note(err, failedForGood)
		return
	}
	s.noteWorking()
}

// openSender reuses the last run's sender if it can.
func (s *stream) openSender(config dcp.SenderConfig, addresses ...transport.Address) (_ *dcp.Sender, err error) {
	if s.sender != nil && config == s.senderConfig {
		return s.sender, relay.ChangeOutputs(s.sender, addresses)
	}
	s.closeSender()
	s.sender, err = dcp.OpenSender(config, addresses...)
	s.senderConfig = config
	return s.sender, err
}

func (s *stream) closeSender() {
	if s.sender == nil {
		return
	}
	flushing, cancel := context.WithTimeout(context.Background(), relay.FlushGrace)
	defer cancel()
	if err := s.sender.Abandon(flushing); err != nil {
		s.console.Log.Error(err.Error())
	}
	s.sender = nil
}
