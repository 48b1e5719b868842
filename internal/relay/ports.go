package relay

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/pkg/transport"
)

// sharedPorts names the ports that a stream wants and an earlier one has.
func sharedPorts(job Job, earlier []streamPlan) (errs error) {
	for _, c := range job.Ports() {
		if i := slices.IndexFunc(earlier, func(p streamPlan) bool { return slices.ContainsFunc(p.job.Ports(), c.Collides) }); i >= 0 {
			errs = errors.Join(errs, command.Wrong(fmt.Errorf("%q listens on port %d, and so does the stream %s", c.Address, c.Number, earlier[i].name)))
		}
	}
	return errs
}

// yielding returns the plan without the endpoints whose ports next gives to other
// streams. Unless all its inputs are links it has none, since a file or generator
// would go on at the pace of the outputs that are left.
func (p streamPlan) yielding(next []streamPlan) (rest streamPlan, yields bool) {
	var own, others []claim.Port
	for _, wanted := range next {
		if wanted.name == p.name {
			own = wanted.job.Ports()
		} else {
			others = append(others, wanted.job.Ports()...)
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
	rest.job.Inputs, rest.job.Outputs = without(p.job.Inputs, claim.Input), without(p.job.Outputs, claim.Output)
	if !p.job.onlyLinksIn() {
		rest.job.Inputs = nil
	}
	return rest, yields
}
