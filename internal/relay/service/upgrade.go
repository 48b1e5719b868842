package service

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/relay"
)

// longestPreparation is how long an upgrade waits for the frames that were held when it began.
const longestPreparation = 2 * time.Minute

// An upgrade is the replacing of the process's program, on air.
type upgrade struct {
	// tookOver means that this program has replaced another.
	tookOver bool
	// limited means that the process ends after a time, of which the next program would not know.
	limited bool
	// reread returns the plan that the next program would start with. It is nil for a single job.
	reread func() (Plan, error)
	// requests each bring a channel for the result of the checks.
	requests  chan chan<- error
	preparing atomic.Bool
	// successor is set when the streams end for its sake.
	successor atomic.Pointer[handover.Successor]
}

// arrive takes up what the program before has left, if there was one.
func (p *process) arrive() {
	var err error
	p.requests = make(chan chan<- error)
	p.tookOver, err = handover.Arrive()
	if err != nil {
		p.log.Error("what the program before has left cannot be read: " + err.Error())
	}
	if text, found := handover.Recall[[]byte]("state"); found {
		p.store.Adopt(text)
	}
}

// announce is for when the streams have been opened. The package's postinst reads the status.
func (p *process) announce() {
	if p.tookOver {
		handover.Settle()
		p.log.Warn("version " + command.Version() + " has taken over on air") // so that --quiet keeps it
	}
	p.notify(daemon.SdNotifyReady + "\nSTATUS=version " + command.Version() + "; SIGUSR2 upgrades it on air")
}

// announceEnd keeps the unit active through an upgrade.
func (p *process) announceEnd() {
	if !handover.Leaving() {
		p.notify(daemon.SdNotifyStopping)
	}
}

// Restart returns after the checks, since the handover takes the API's connection with it.
func (s steering) Restart() error {
	checked := make(chan error, 1)
	err := errors.New("an upgrade is under way")
	if !s.preparing.Load() {
		select {
		case s.requests <- checked:
			err = <-checked
		case <-s.life.Done():
		}
	}
	if err != nil {
		return fmt.Errorf("%w: %w", control.ErrConflict, err)
	}
	return nil
}

// serveUpgrades takes the signal and the API's requests from now on, until the service ends.
func (s *Service) serveUpgrades(stopWatching func()) {
	signals := make(chan os.Signal, 1)
	handover.Notify(signals)
	go func() {
		for s.life.Err() == nil {
			checked := make(chan<- error, 1)
			select {
			case <-signals:
			case checked = <-s.requests:
			case <-s.life.Done():
				return
			}
			if err := s.handOver(checked, stopWatching); err != nil && s.life.Err() == nil {
				s.log.Error("upgrade refused, and this program runs on: " + err.Error())
			}
		}
	}()
}

// handOver ends the service for a successor, unless it fails.
func (s *Service) handOver(checked chan<- error, stopWatching func()) error {
	s.preparing.Store(true)
	defer s.preparing.Store(false)
	s.planning.Lock()
	defer s.planning.Unlock()
	successor, err := s.checkSuccessor()
	checked <- err
	if err != nil {
		return err
	}
	s.log.Warn("upgrading: " + successor.Path + " has passed --check, and is about to take over")
	preparing, cancel := context.WithCancelCause(s.life)
	defer cancel(nil)
	tooLong := time.AfterFunc(longestPreparation, func() { cancel(errors.New("frames are held for more than two minutes")) })
	runs, err := s.prepareRuns(preparing)
	tooLong.Stop()
	if err == nil {
		err = s.checkUnchanged(successor) // once more, since there is no way back from here
	}
	if err != nil {
		successor.Dismiss()
		return err
	}

	// What may be slow ends while the frames still flow.
	s.successor.Store(successor)
	stopWatching()
	if limit, _ := daemon.SdWatchdogEnabled(false); limit > 0 {
		s.notify(daemon.SdNotifyWatchdog)
	}
	handover.Leave()
	for _, r := range runs {
		inside.Of(r.Receiver()).HandOver()
	}
	s.end()
	return nil
}

func (s *Service) checkSuccessor() (*handover.Successor, error) {
	if s.limited {
		return nil, errors.New("--for would begin again")
	}
	for _, r := range s.openRuns() {
		if err := r.Job().CheckHandover(); err != nil {
			return nil, err
		}
	}
	successor, err := handover.Prepare(s.life)
	if err != nil {
		return nil, err
	}
	if err := s.checkUnchanged(successor); err != nil {
		successor.Dismiss()
		return nil, err
	}
	return successor, nil
}

// checkUnchanged sees to it that an upgrade brings the program that was checked, and no other
// change. A reload can fall back on the old settings, but a program that starts has none.
func (s *Service) checkUnchanged(successor *handover.Successor) error {
	for _, st := range s.current() {
		if why := st.unapplied(); why != "" {
			return fmt.Errorf("stream %s runs on its old settings, so mend the new ones and reload first: %s", st.name, why)
		}
	}
	for _, r := range s.openRuns() {
		if err := inside.Of(r.Receiver()).CheckSuccession(); err != nil {
			return err
		}
	}
	if err := s.checkPlanUnchanged(); err != nil {
		return err
	}
	return successor.CheckUnchanged()
}

// checkPlanUnchanged needs s.planning to be held.
func (s *Service) checkPlanUnchanged() error {
	if s.reread == nil {
		return nil
	}
	next, err := s.reread()
	if next.Digest != s.filed.Digest {
		return fmt.Errorf("%s has changed since it was loaded: reload first", s.filed.Path)
	}
	return err
}

// prepareRuns returns the runs that are open, once all are ready to hand over.
func (s *Service) prepareRuns(ctx context.Context) (runs []*relay.Run, errs error) {
	results := make(chan error)
	runs = s.openRuns()
	for _, r := range runs {
		go func() { results <- inside.Of(r.Receiver()).PrepareSuccession(ctx) }()
	}
	for range runs {
		errs = errors.Join(errs, <-results)
	}
	if len(runs) == 0 {
		time.Sleep(time.Second) // for the API's answer to leave
	}
	if errs == nil && !slices.Equal(runs, s.openRuns()) {
		errs = errors.New("a stream has begun or ended meanwhile: try again")
	}
	return runs, errs
}

func (s *Service) openRuns() (runs []*relay.Run) {
	for _, st := range s.current() {
		if r := st.openRunNow(); r != nil {
			runs = append(runs, r)
		}
	}
	return runs
}

// becomeSuccessor comes after the streams and the air log have ended. It returns nil if there is
// no successor, or the process has been told to stop meanwhile.
func (s *Service) becomeSuccessor() error {
	select {
	case <-s.signalled.Done():
		return nil
	default:
	}
	successor := s.successor.Load()
	if successor == nil {
		return nil
	}
	handover.Note("state", s.store.Encoded())
	s.console.Flush()
	return fmt.Errorf("the upgrade has failed: %w", successor.Become())
}
