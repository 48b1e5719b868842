package service

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/transport"
)

// SharedPorts names the ports that a stream wants and an earlier one has.
func SharedPorts(job relay.Job, earlier []StreamPlan) (errs error) {
	for _, c := range job.Ports() {
		if i := slices.IndexFunc(earlier, func(p StreamPlan) bool { return slices.ContainsFunc(p.Job.Ports(), c.Collides) }); i >= 0 {
			errs = errors.Join(errs, command.Wrong(fmt.Errorf("%q listens on port %d, and so does the stream %s", c.Address, c.Number, earlier[i].Name)))
		}
	}
	return errs
}

// yielding returns the plan without the endpoints whose ports next gives to other
// streams. Unless all its inputs are links it has none, since a file or generator
// would go on at the pace of the outputs that are left.
func (p StreamPlan) yielding(next []StreamPlan) (rest StreamPlan, yields bool) {
	var own, others []claim.Port
	for _, wanted := range next {
		if wanted.Name == p.Name {
			own = wanted.Job.Ports()
		} else {
			others = append(others, wanted.Job.Ports()...)
		}
	}
	without := func(addresses []transport.Address, side claim.Side) []transport.Address {
		return slices.DeleteFunc(slices.Clone(addresses), func(a transport.Address) bool {
			c := claim.PortOf(a, side)
			goes := slices.ContainsFunc(others, c.Collides) && !slices.ContainsFunc(own, c.Collides)
			yields = yields || goes
			return goes
		})
	}
	rest = p
	rest.Job.Inputs, rest.Job.Outputs = without(p.Job.Inputs, claim.Input), without(p.Job.Outputs, claim.Output)
	if !p.Job.OnlyLinksIn() {
		rest.Job.Inputs = nil
	}
	return rest, yields
}
