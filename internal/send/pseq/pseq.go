// Package pseq numbers the packets of a PFT output.
package pseq

import "github.com/dcp/dcp/internal/reuse"

// history is how many of an output's Pseq values are kept from reuse.
const history = 1024

// A Counter numbers the packets of one PFT output. Pseq is SEQ plus an
// offset that starts at 0, so that two relays of one stream emit the same
// fragments. When that would reuse a recent value, as after a restart, the
// offset changes so that Pseq counts on. The zero value is ready to use.
type Counter struct {
	// Consecutive makes Pseq count on from the first SEQ whatever is lost upstream,
	// as clause 7.1 asks. Two relays may then differ.
	Consecutive bool

	offset, previous uint16
	// recent is the history, which for a steady stream is a single range.
	recent reuse.Queue[span]
	kept   int
}

type span struct{ first, length uint16 }

// Next returns the Pseq for the packet with that SEQ.
func (c *Counter) Next(seq uint16) uint16 {
	if c.Consecutive && c.kept > 0 {
		c.previous++
		return c.previous
	}
	ranges := c.recent.Items()
	for _, r := range ranges {
		if seq+c.offset-r.first < r.length {
			c.offset = c.previous + 1 - seq
			break
		}
	}
	pseq := seq + c.offset
	if len(ranges) > 0 && pseq == c.previous+1 {
		ranges[len(ranges)-1].length++
	} else {
		c.recent.Push(span{pseq, 1})
	}
	c.previous = pseq

	if c.kept < history {
		c.kept++
	} else if oldest := &c.recent.Items()[0]; oldest.length > 1 {
		*oldest = span{oldest.first + 1, oldest.length - 1}
	} else {
		c.recent.Pop()
	}
	return pseq
}

// A Place is where a Counter stands.
type Place struct {
	Begun            bool
	Offset, Previous uint16
}

// Place is for Resume.
func (c *Counter) Place() Place { return Place{c.kept > 0, c.offset, c.previous} }

// Resume has a new Counter count on from another, of whose history it knows only the last value.
func (c *Counter) Resume(p Place) {
	if p.Begun {
		c.offset, c.previous, c.kept = p.Offset, p.Previous, 1
		c.recent.Push(span{p.Previous, 1})
	}
}
