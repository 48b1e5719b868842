package relay

import (
	"errors"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// An observer looks at the stream without changing it.
type observer struct {
	// units sees what each input brought; see dcp.ReceiverConfig.Tap. It runs beside
	// packet, on another goroutine.
	units func(input int, units []transport.Unit)
	// packet sees each delivered packet. An error ends the job.
	packet func(dcp.Packet) error
	// finish is called once, at the end. An error fails the job.
	finish func() error
}

// openObservers starts those that the job asks for. Each leaves nil what it does not need.
func (r *run) openObservers() error {
	for _, open := range []func() error{r.openTap, r.openInspection, r.openVerification} {
		if err := open(); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) tap() func(int, []transport.Unit) {
	return func(input int, units []transport.Unit) {
		for _, o := range r.observers {
			if o.units != nil {
				o.units(input, units)
			}
		}
	}
}

func (r *run) observe(p dcp.Packet) error {
	for _, o := range r.observers {
		if o.packet == nil {
			continue
		}
		if err := o.packet(p); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) finishObservers() (errs error) {
	for _, o := range r.observers {
		if o.finish != nil {
			errs = errors.Join(errs, o.finish())
		}
	}
	return errs
}
