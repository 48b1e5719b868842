package relay

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/pkg/transport"
)

// A claim is an endpoint's hold on a port that nothing else can listen on.
type claim struct {
	address transport.Address
	port    uint16
}

func claimsOf(addresses []transport.Address, input bool) (claims []claim) {
	for _, a := range addresses {
		if port := a.ListenPort(input); port != 0 {
			claims = append(claims, claim{a, port})
		}
	}
	return claims
}

func (j Job) claims() []claim {
	return slices.Concat(claimsOf(j.Inputs, true), claimsOf(j.Outputs, false))
}

// contends resolves no name, so it misses two spellings of one host.
func (c claim) contends(other claim) bool {
	covers := func(wide, narrow string) bool {
		return wide == "" || strings.EqualFold(wide, narrow) || wide == "0.0.0.0" && !strings.Contains(narrow, ":")
	}
	a, b := c.address.Host(), other.address.Host()
	return c.port == other.port && c.address.Kind() == other.address.Kind() && (covers(a, b) || covers(b, a))
}

// sharedPorts names the ports that a stream wants and an earlier one has.
func sharedPorts(job Job, earlier []streamPlan) (errs error) {
	for _, c := range job.claims() {
		if i := slices.IndexFunc(earlier, func(p streamPlan) bool { return slices.ContainsFunc(p.job.claims(), c.contends) }); i >= 0 {
			errs = errors.Join(errs, command.Wrong(fmt.Errorf("%q listens on port %d, and so does the stream %s", c.address, c.port, earlier[i].name)))
		}
	}
	return errs
}

// yielding returns the plan without the endpoints whose ports next gives to other
// streams. Unless all its inputs are links it has none, since a file or generator
// would go on at the pace of the outputs that are left.
func (p streamPlan) yielding(next []streamPlan) (rest streamPlan, yields bool) {
	var own, others []claim
	for _, wanted := range next {
		if wanted.name == p.name {
			own = wanted.job.claims()
		} else {
			others = append(others, wanted.job.claims()...)
		}
	}
	without := func(addresses []transport.Address, input bool) []transport.Address {
		return slices.DeleteFunc(slices.Clone(addresses), func(a transport.Address) bool {
			c := claim{a, a.ListenPort(input)}
			goes := slices.ContainsFunc(others, c.contends) && !slices.ContainsFunc(own, c.contends)
			yields = yields || goes
			return goes
		})
	}
	rest = p
	rest.job.Inputs, rest.job.Outputs = without(p.job.Inputs, true), without(p.job.Outputs, false)
	if !p.job.onlyLinksIn() {
		rest.job.Inputs = nil
	}
	return rest, yields
}
