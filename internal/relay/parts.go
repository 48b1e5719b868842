package relay

import (
	"errors"
	"reflect"
	"slices"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// A Part is something that a job does with its stream, besides passing it on.
type Part struct {
	Name string
	// MadeOf has the settings that Open reads. A change of job keeps the parts for which
	// these stay the same, and opens the others anew while the packets flow.
	MadeOf []any
	Open   func(*Run, *Job) (Hooks, error)
}

func (p Part) equal(other Part) bool {
	return p.Name == other.Name && reflect.DeepEqual(p.MadeOf, other.MadeOf)
}

// Hooks are where an open Part meets the stream. It leaves nil what it does not need.
type Hooks struct {
	// Units sees what each input brought; see dcp.ReceiverConfig.Tap. It runs beside
	// Packet, on another goroutine.
	Units func(input int, units []transport.Unit)
	// Packet sees each delivered packet but for fillers. An error ends the job.
	Packet func(dcp.Packet) error
	// Rewrite follows every Packet, in the order of the parts. It must leave the packet's
	// bytes as they are, and its result must last until its next call.
	Rewrite func(dcp.Packet) dcp.Packet
	// Seal follows every Rewrite, and is like it for several packets at once, each in its place.
	Seal func([]dcp.Packet)
	// Follow is told of each job that the part serves, before its first packet.
	Follow func(*Job)
	// Finish is called once, at the end. An error fails the job.
	Finish func() error
	// Abandon, unless nil, is called in its place if the change that opened the part fails.
	Abandon func()
	// Report adds the findings so far. It is called at any time, on any goroutine.
	Report func(*report.Stream)
	// TapStats, called likewise, returns the counts of an output of the part's own.
	TapStats func() dcp.OutputStats
}

type openPart struct {
	Part
	Hooks
}

func (r *Run) currentParts() []*openPart {
	r.partsMu.RLock()
	defer r.partsMu.RUnlock()
	return r.parts
}

// openParts returns the parts of a job, of which it opens those that the run lacks. With an
// error it returns those that it has so far.
func (r *Run) openParts(j *Job) (parts []*openPart, _ error) {
	current := r.currentParts()
	for _, wanted := range j.Parts {
		if i := slices.IndexFunc(current, func(p *openPart) bool { return p.equal(wanted) }); i >= 0 {
			parts = append(parts, current[i])
			continue
		}
		hooks, err := wanted.Open(r, j)
		if err != nil {
			return parts, err
		}
		parts = append(parts, &openPart{wanted, hooks})
	}
	return parts, nil
}

// swapParts takes effect between two packets. It returns the parts that have gone.
func (r *Run) swapParts(next []*openPart) (gone []*openPart) {
	current := r.currentParts()
	if slices.Equal(current, next) {
		return nil // the lock may be held by a part that waits for its reader
	}
	r.partsMu.Lock()
	defer r.partsMu.Unlock()
	r.parts = next
	return without(current, next)
}

func without(parts, others []*openPart) []*openPart {
	return slices.DeleteFunc(slices.Clone(parts), func(p *openPart) bool { return slices.Contains(others, p) })
}

func finishParts(parts []*openPart) (errs error) {
	for _, p := range parts {
		if p.Finish != nil {
			errs = errors.Join(errs, p.Finish())
		}
	}
	return errs
}

func abandonParts(parts []*openPart) {
	for _, p := range parts {
		switch {
		case p.Abandon != nil:
			p.Abandon()
		case p.Finish != nil:
			_ = p.Finish() // it has seen nothing
		}
	}
}

// FinishParts ends a run that failed to open, if no report of it is wanted.
func (r *Run) FinishParts() error { return finishParts(r.currentParts()) }

func (r *Run) showUnits(input int, units []transport.Unit) {
	if r.Evidence != nil {
		r.Evidence.Add(input, units)
	}
	r.partsMu.RLock()
	defer r.partsMu.RUnlock()
	for _, p := range r.parts {
		if p.Units != nil {
			p.Units(input, units)
		}
	}
}

// pass takes a packet through the parts.
func (r *Run) pass(packet dcp.Packet) (dcp.Packet, error) {
	if r.Evidence != nil {
		r.Evidence.Delivered(packet)
	}
	r.partsMu.RLock()
	defer r.partsMu.RUnlock()
	for _, p := range r.parts {
		if p.Packet == nil || packet.Filler {
			continue
		}
		if err := p.Packet(packet); err != nil {
			return packet, err
		}
	}
	for _, p := range r.parts {
		if p.Rewrite != nil {
			packet = p.Rewrite(packet)
		}
	}
	return packet, nil
}

func (r *Run) seal(packets []dcp.Packet) {
	r.partsMu.RLock()
	defer r.partsMu.RUnlock()
	for _, p := range r.parts {
		if p.Seal != nil {
			p.Seal(packets)
		}
	}
}
