package relay

import (
	"errors"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// An Observer looks at the stream without changing it. It leaves nil what it
// does not need.
type Observer struct {
	// Units sees what each input brought; see dcp.ReceiverConfig.Tap. It runs beside
	// Packet, on another goroutine.
	Units func(input int, units []transport.Unit)
	// Packet sees each delivered packet. An error ends the job.
	Packet func(dcp.Packet) error
	// Finish is called once, at the end. An error fails the job.
	Finish func() error
	// Report adds the findings so far. It is called at any time, on any goroutine.
	Report func(*report.Stream)
	// TapStats, called likewise, returns the counts of an output of the observer's own.
	TapStats func() dcp.OutputStats
}

// Observe adds an observer. It is for [Job.Observers] and [Job.Steps] to call.
func (r *Run) Observe(o Observer) { r.observers = append(r.observers, o) }

func (r *Run) openObservers() error {
	for _, open := range r.Observers {
		if err := open(r); err != nil {
			return err
		}
	}
	return nil
}

func (r *Run) tap() func(int, []transport.Unit) {
	return func(input int, units []transport.Unit) {
		for _, o := range r.observers {
			if o.Units != nil {
				o.Units(input, units)
			}
		}
	}
}

func (r *Run) show(p dcp.Packet) error {
	for _, o := range r.observers {
		if o.Packet == nil {
			continue
		}
		if err := o.Packet(p); err != nil {
			return err
		}
	}
	return nil
}

// FinishObservers ends a run that failed to open, if no report of it is wanted.
func (r *Run) FinishObservers() (errs error) {
	for _, o := range r.observers {
		if o.Finish != nil {
			errs = errors.Join(errs, o.Finish())
		}
	}
	return errs
}
