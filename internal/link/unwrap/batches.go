package unwrap

import (
	"slices"

	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/twoway/control"
)

// withoutControl drops the messages of a two-way link, which are never content.
func withoutControl(units []endpoint.Unit) []endpoint.Unit {
	isControl := func(u endpoint.Unit) bool { return control.Is(u.Bytes) }
	if !slices.ContainsFunc(units, isControl) {
		return units
	}
	return slices.DeleteFunc(slices.Clone(units), isControl)
}

// Batches is the step between every endpoint and its reader, where a datagram is
// still one unit. It returns the yield function for the endpoint, which passes
// only content on to yield. A proxy, which keeps control messages, gets carriers unopened.
func Batches(in *endpoint.InputEnv, yield func([]endpoint.Unit) bool) func([]endpoint.Unit) bool {
	unwrap := datagramUnwrapper(in)
	return func(units []endpoint.Unit) bool {
		if !in.KeepControl {
			units = withoutControl(units)
		}
		if !in.KeepControl && in.Address.Datagrams {
			units = unwrap(units)
		}
		return len(units) == 0 || yield(units)
	}
}
