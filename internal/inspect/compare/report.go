package compare

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxListed is how many stretches a Report lists.
const maxListed = 50

// A Report is the result of a comparison. Its JSON fields are promises.
type Report struct {
	Inputs []Input `json:"inputs"`
	// Compared frames came by two inputs or more, and Differing ones were not the same on all.
	Compared    int64        `json:"compared"`
	Differing   int64        `json:"differing"`
	Differences []Difference `json:"differences"`
	// Unlisted frames lie in stretches past the limit.
	Unlisted int64 `json:"unlisted,omitempty"`
	// Reason is empty if the inputs agree.
	Reason string `json:"reason,omitempty"`
}

// An Input counts the frames of one copy. It Lacks those that another has, between its own first and
// last, if the two have any in common.
type Input struct {
	Address  string `json:"address"`
	Frames   int64  `json:"frames"`
	Compared int64  `json:"compared"`
	Lacks    int64  `json:"lacks"`
	// OffsetSeconds is for an input without a frame in common: by how much its timestamps are later
	// than those of the first, at equal counters.
	OffsetSeconds float64 `json:"offset_seconds,omitempty"`
}

func (in Input) offsetText() string {
	offset := time.Duration(in.OffsetSeconds * float64(time.Second)).Round(time.Microsecond)
	switch {
	case offset > 0:
		return fmt.Sprintf(": its timestamps are %v later than those of input 1", offset)
	case offset < 0:
		return fmt.Sprintf(": its timestamps are %v earlier than those of input 1", -offset)
	default:
		return ""
	}
}

// A Difference is a stretch in which two inputs differ, or one is Lacking frames.
type Difference struct {
	// Inputs are counted from 1.
	Inputs  []int    `json:"inputs"`
	First   Place    `json:"first"`
	Last    Place    `json:"last"`
	Frames  int64    `json:"frames"`
	Items   []string `json:"items,omitempty"`
	Lacking bool     `json:"lacking,omitempty"`
}

func (d Difference) String() string {
	where := d.First.String()
	if d.Frames > 1 {
		where = fmt.Sprintf("%d frames, from %s to %s", d.Frames, d.First, d.Last)
	}
	if d.Lacking {
		return fmt.Sprintf("input %d lacks %s", d.Inputs[0], where)
	}
	return fmt.Sprintf("inputs %d and %d differ in %s: %s", d.Inputs[0], d.Inputs[1], where, strings.Join(d.Items, ", "))
}

type stretch struct {
	Difference
	begin, end place
}

type findings struct {
	compared, differing, unlisted int64
	stretches                     []stretch
}

func (f *findings) add(at place, d Difference) {
	for i := range f.stretches {
		if s := &f.stretches[i]; slices.Equal(s.Inputs, d.Inputs) && s.end.near(at) {
			s.end, s.Last = at, d.Last
			s.Frames++
			s.Items = appendNew(s.Items, d.Items...)
			return
		}
	}
	if len(f.stretches) == maxListed {
		f.unlisted++
		return
	}
	f.stretches = append(f.stretches, stretch{d, at, at})
}

func (f *findings) report(inputs []Input) *Report {
	r := &Report{Inputs: inputs, Compared: f.compared, Differing: f.differing, Unlisted: f.unlisted, Differences: []Difference{}}
	slices.SortStableFunc(f.stretches, func(a, b stretch) int { return cmp.Compare(a.begin.at, b.begin.at) })
	for _, s := range f.stretches {
		r.Differences = append(r.Differences, s.Difference)
	}
	var reasons []string
	if r.Differing > 0 {
		reasons = append(reasons, fmt.Sprintf("the inputs differ in %d of %d frames", r.Differing, r.Compared))
	}
	for i, in := range inputs {
		if in.Compared == 0 {
			reasons = append(reasons, fmt.Sprintf("input %d has no frame in common with another%s", i+1, in.offsetText()))
		} else if in.Lacks > 0 {
			reasons = append(reasons, fmt.Sprintf("input %d lacks %d of the frames", i+1, in.Lacks))
		}
	}
	r.Reason = strings.Join(reasons, "; ")
	return r
}

// Text returns the report in lines.
func (r *Report) Text() (text []byte) {
	for i, in := range r.Inputs {
		text = fmt.Appendf(text, "Input %-3d %d frames, %d of them compared: %s\n", i+1, in.Frames, in.Compared, in.Address)
	}
	for _, d := range r.Differences {
		text = fmt.Appendf(text, "Found     %s\n", d)
	}
	if r.Unlisted > 0 {
		text = fmt.Appendf(text, "Found     %d more frames that differ or are lacking\n", r.Unlisted)
	}
	if r.Reason != "" {
		return fmt.Appendf(text, "Compared  DIFFERENT: %s\n", r.Reason)
	}
	return fmt.Appendf(text, "Compared  SAME in all %d frames\n", r.Compared)
}
