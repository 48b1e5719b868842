package report

import (
	"maps"
	"slices"
)

// After returns the report of a run with the counts of the one that it has replaced, so
// that none falls. Outputs outlast a run, and are left as they are.
func (s Stream) After(earlier Stream) Stream {
	addStreamCounts(&s, &earlier)
	if s.Release != nil && earlier.Release != nil {
		s.Release = new(*s.Release)
		addCounts(s.Release, earlier.Release)
	}
	if s.Grid != nil && earlier.Grid != nil {
		s.Grid = new(*s.Grid)
		addCounts(s.Grid, earlier.Grid)
	}
	s.Inputs = slices.Clone(s.Inputs)
	for _, old := range earlier.Inputs {
		if i := slices.IndexFunc(s.Inputs, func(in Input) bool { return in.ID == old.ID }); i >= 0 {
			s.Inputs[i].add(old)
		}
	}
	return s
}

func (in *Input) add(earlier Input) {
	addCounts(in, &earlier)
	addCounts(&in.Endpoint, &earlier.Endpoint)
	faults := map[string]uint64{}
	maps.Copy(faults, in.Faults)
	for cause, count := range earlier.Faults {
		faults[cause] += count
	}
	in.Faults = faults
	if in.TwoWay != nil && earlier.TwoWay != nil {
		in.TwoWay = new(*in.TwoWay)
		addCounts(in.TwoWay, earlier.TwoWay)
	}
}

func addStreamCounts(sum, s *Stream) {
	addCounts(sum, s)
	addCounts(&sum.Packets, &s.Packets)
	addCounts(&sum.Reassembly, &s.Reassembly)
	for used, packets := range s.FEC.ParityUsed {
		sum.FEC.ParityUsed[used] += packets
	}
}
