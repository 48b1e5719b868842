package service

import (
	"errors"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/pkg/transport"
)

// A Plan is the streams that a service is to run. It has passed every check.
type Plan struct {
	Path string
	// Digest changes with any edit of what the plan was read from.
	Digest   string
	Options  settings.Process
	Streams  []StreamPlan
	Warnings error // which fail only --check
}

// A StreamPlan is one stream of a Plan.
type StreamPlan struct {
	Name  string
	Given schema.Texts
	Job   relay.Job
	// Closed is what is wrong with the endpoints that the Job goes without, if any.
	// ClosedInputs are the places in Given of the inputs among them.
	Closed       error
	ClosedInputs []int
	// Again, unless nil, makes the plan anew, since a file that it lacks may turn up.
	Again func() (StreamPlan, error)
}

func (p StreamPlan) equal(other StreamPlan) bool {
	return p.Job.Equal(other.Job) && slices.Equal(p.ClosedInputs, other.ClosedInputs)
}

func (p StreamPlan) hasEndpointsOf(other StreamPlan) bool {
	has := func(all, wanted []transport.Address) bool {
		return !slices.ContainsFunc(wanted, func(a transport.Address) bool { return !slices.ContainsFunc(all, a.Equal) })
	}
	return has(p.Job.Inputs, other.Job.Inputs) && has(p.Job.Outputs, other.Job.Outputs)
}

// Closed returns what is wrong with the endpoints that the streams go without, if any.
func (p Plan) Closed() (errs error) {
	for _, stream := range p.Streams {
		errs = errors.Join(errs, stream.Closed)
	}
	return errs
}

func (p Plan) index(name string) int {
	return slices.IndexFunc(p.Streams, func(s StreamPlan) bool { return s.Name == name })
}

// without returns the plan without a stream.
func (p Plan) without(name string) Plan {
	p.Streams = slices.DeleteFunc(slices.Clone(p.Streams), func(s StreamPlan) bool { return s.Name == name })
	return p
}

// with returns the plan with a stream in the place of its namesake, or else at the end.
func (p Plan) with(stream StreamPlan) Plan {
	p.Streams = slices.Clone(p.Streams)
	if i := p.index(stream.Name); i >= 0 {
		p.Streams[i] = stream
	} else {
		p.Streams = append(p.Streams, stream)
	}
	return p
}

const closedPrefix = "an endpoint stays closed until this is mended: "

// withClosed adds the closed endpoints to a stream's trouble, which raises an alarm.
func (p StreamPlan) withClosed(r report.Stream) report.Stream {
	if p.Closed == nil {
		return r
	}
	r.Error = strings.TrimSpace(closedPrefix + p.Closed.Error() + "\n" + r.Error)
	if len(p.Job.Inputs) == 0 {
		r.State = report.Failed
	}
	return r
}

// inTheirPlaces puts something for each closed input among the open ones, so that all keep
// the numbers that they have in the settings.
func inTheirPlaces[T any](open []T, closedAt []int, closed func(index int) T) []T {
	all := slices.Clone(open)
	for _, i := range closedAt {
		all = slices.Insert(all, min(i, len(all)), closed(i))
	}
	return all
}
