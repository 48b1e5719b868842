package replay

import (
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

// A counter unwraps the numbers in a file.
type counter struct {
	position int64
	packets  int // about how many there have been
	highest  int64
	// runEnd is the highest position before the jump back that the last unit made, if it did.
	runEnd    int64
	restarted bool
}

func (c *counter) positionOf(number uint16) int64 {
	return c.position + int64(seqnum.Ahead(number, uint16(c.position)))
}

// step moves to a unit, and reports whether that has a number.
func (c *counter) step(unit []byte) bool {
	number, valid := Number(unit)
	if !valid {
		return false
	}
	c.position = c.positionOf(number)
	c.runEnd, c.restarted = c.highest, c.packets > 0 && c.highest-c.position > seqnum.Reorder
	if c.packets == 0 || c.position > c.highest || c.restarted {
		c.packets, c.highest = c.packets+1, c.position
	}
	return true
}

// A Path is one file of a Stream, and how far it has been read.
type Path struct {
	Input int

	// shift and skew make its positions and times comparable with the others'.
	shift int64
	skew  time.Duration

	counter counter
	valid   bool
	time    time.Time
}

// At says which unit is next.
func (p *Path) At(unit []byte, at time.Time) {
	p.valid, p.time = p.counter.step(unit), at
}

// Time returns the time of the next unit by the clock of the stream's first file.
func (p *Path) Time() time.Time {
	if p.time.IsZero() {
		return p.time
	}
	return p.time.Add(p.skew)
}

// A Stream is the files that hold paths of one stream.
type Stream struct {
	Paths  []Path
	byTime bool
}

// Together returns a Stream of all inputs, without a look at them. byTime is for
// those whose numbers are unrelated.
func Together(inputs int, byTime bool) Stream {
	s := Stream{Paths: make([]Path, inputs), byTime: byTime}
	for i := range s.Paths {
		s.Paths[i].Input = i
	}
	return s
}

// Behind reports whether the next unit of a is to be read before that of b. Numbers
// keep files in step whatever their clocks do, and times across a restart or a long gap.
func (s Stream) Behind(a, b *Path) bool {
	ahead := a.counter.position + a.shift - b.counter.position - b.shift
	if !a.time.IsZero() && !b.time.IsZero() {
		if later := a.Time().Sub(b.Time()); s.byTime || !a.valid || !b.valid || max(ahead, -ahead) > seqnum.Reorder || later.Abs() > maxSkew {
			return later < 0
		}
	}
	if a.valid && b.valid && a.awaits(b) != b.awaits(a) {
		return b.awaits(a)
	}
	return b.valid && (!a.valid || ahead < 0)
}

// awaits reports whether p has come to a restart while the other still has the end
// of the old run. It may be a stray, so the other goes no further than can be reordered.
func (p *Path) awaits(other *Path) bool {
	past := other.counter.position + other.shift - p.counter.runEnd - p.shift
	return p.counter.restarted && !other.counter.restarted && max(past, -past) < seqnum.Reorder
}
