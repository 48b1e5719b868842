package relay

import (
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/pkg/transport"
)

// Files returns the files that the job reads and writes.
func (j Job) Files() (all []claim.File) {
	add := func(role string, side claim.Side, addresses ...transport.Address) {
		for _, a := range addresses {
			if a.Path() != "" {
				all = append(all, claim.Address(role, a, side))
			}
		}
	}
	add("input", claim.Input, j.Inputs...)
	add("output", claim.Output, j.Outputs...)
	add("tap", claim.Output, j.Tap)
	if j.Report != "" {
		all = append(all, claim.Path("report", j.Report, claim.Output))
	}
	return all
}

// Ports returns the ports that the job keeps to itself.
func (j Job) Ports() []claim.Port {
	return slices.Concat(claim.Ports(j.Inputs, claim.Input), claim.Ports(j.Outputs, claim.Output))
}
