package relay

import (
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// Files returns the files that the job reads and writes.
func (j Job) Files() (all []claim.File) {
	add := func(role string, side claim.Side, addresses ...transport.Address) {
		for _, a := range addresses {
			if address.Of(a).Path() != "" {
				all = append(all, claim.Address(role, a, side))
			} else if address.Of(a).Connects() {
				for _, path := range address.Of(a).Files() {
					all = append(all, claim.Path("key file", path, claim.Input))
				}
			}
		}
	}
	add("input", claim.Input, j.Inputs...)
	if programme, err := transport.ParseAddress(j.Standby); j.Standby != "" && err == nil {
		add("standby programme", claim.Input, programme)
	}
	add("output", claim.Output, j.Outputs...)
	add("tap", claim.Output, j.Tap)
	for _, path := range append([]string{j.SignPath}, j.TrustPaths...) {
		if path != "" {
			all = append(all, claim.Path("key file", path, claim.Input))
		}
	}
	if j.ReportPath != "" {
		all = append(all, claim.Path("report", j.ReportPath, claim.Output))
	}
	return all
}

// Ports returns the ports that the job keeps to itself.
func (j Job) Ports() []claim.Port {
	return slices.Concat(claim.Ports(j.Inputs, claim.Input), claim.Ports(j.Outputs, claim.Output))
}

// StdoutUser names what else the job writes to standard output, if anything.
func (j Job) StdoutUser() string {
	stdout := claim.Path("dump", "-", claim.Output)
	for _, a := range j.Outputs {
		if address.Of(a).Path() != "" && claim.Path("output", address.Of(a).Path(), claim.Output).Collides(stdout) {
			return fmt.Sprintf("the output %q", a)
		}
	}
	if j.ReportPath != "" && claim.Path("report", j.ReportPath, claim.Output).Collides(stdout) {
		return "--report"
	}
	return ""
}
