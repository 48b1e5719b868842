package service

import (
	"errors"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/transport"
)

// A Plan is the streams that a service is to run. It has passed every check.
type Plan struct {
	Path     string
	Options  Options
	Streams  []StreamPlan
	Warnings error // which fail only --check
}

// A StreamPlan is one stream of a Plan.
type StreamPlan struct {
	Name string
	Job  relay.Job
	// Settings spells its keys, but not those that can change as it runs. Given has all.
	Settings string
	Given    control.Settings
	// Closed is what is wrong with the endpoints that the Job goes without, if any.
	Closed error
}

func (p StreamPlan) equal(other StreamPlan) bool {
	return p.Settings == other.Settings && p.Job.Keys.Equal(other.Job.Keys) && p.Job.Adjustment() == other.Job.Adjustment() &&
		sameAddresses(p.Job.Inputs, other.Job.Inputs) && sameAddresses(p.Job.Outputs, other.Job.Outputs)
}

// Closed returns what is wrong with the endpoints that the streams go without, if any.
func (p Plan) Closed() (errs error) {
	for _, stream := range p.Streams {
		errs = errors.Join(errs, stream.Closed)
	}
	return errs
}

const closedPrefix = "an endpoint stays closed until the config file is mended: "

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

func sameAddresses(a, b []transport.Address) bool {
	return slices.EqualFunc(a, b, transport.Address.Equal)
}

// canBecome reports whether a run can take the other plan's endpoints as it goes.
func (p *StreamPlan) canBecome(other *StreamPlan) bool {
	a, b := &p.Job, &other.Job
	if len(b.Inputs) == 0 || p.Settings != other.Settings || a.SenderConfig() != b.SenderConfig() || !a.Keys.CanBecome(b.Keys) {
		return false
	}
	if a.Adjustment() != b.Adjustment() && (!a.OnlyLinksIn() || !a.Timing.CanBecome(b.Timing)) {
		return false
	}
	if a.OnlyLinksIn() && b.OnlyLinksIn() && !a.FixedInputs {
		return true
	}
	return sameAddresses(a.Inputs, b.Inputs) && (a.Speed() == b.Speed() || a.OnlyLinksIn())
}
