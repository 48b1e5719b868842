package compare

import (
	"fmt"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

// A scale is what frames are paired by.
type scale uint8

const (
	byTime scale = iota // in nanoseconds
	byCounter
	bySeq
)

// A place is the same for all copies of a frame.
type place struct {
	scale scale
	at    int64
}

// near reports whether two places are close enough to belong to one stretch.
func (p place) near(other place) bool {
	reach := int64(10)
	if p.scale == byTime {
		reach = int64(2 * time.Second)
	}
	return p.scale == other.scale && max(p.at-other.at, other.at-p.at) <= reach
}

// A Place names a frame as a dump does.
type Place struct {
	Time    time.Time `json:"time,omitzero"`
	Counter uint64    `json:"counter"`
}

func (p Place) String() string {
	if p.Time.IsZero() {
		return fmt.Sprint("frame ", p.Counter)
	}
	return fmt.Sprintf("frame %d at %s", p.Counter, p.Time.UTC().Format("2006-01-02T15:04:05.000Z"))
}

func (c *Comparer) locate(number int, p af.Packet) (place, Place) {
	var f mdi.Frame
	if p.Type == af.TypeTAG {
		f, _ = mdi.Inspect(p.Payload)
	}
	at, modulus := place{byCounter, int64(f.Counter)}, int64(f.CounterModulus)
	if modulus == 0 {
		at, modulus = place{bySeq, int64(p.Seq)}, 1<<16
	}
	label := Place{Time: f.Time, Counter: uint64(at.at)}
	if !f.Time.IsZero() {
		at = place{byTime, f.Time.UnixNano()}
		if in := &c.inputs[number]; in.stamped.CounterModulus == 0 {
			in.stamped = f
		}
	}

	spans := c.inputs[number].spans
	covered, begun := spans[at.scale]
	if at.scale != byTime && begun {
		at.at = unwrap(at.at, covered.last, modulus)
	} else if at.scale != byTime {
		at.at = unwrap(at.at, c.newest[at.scale], modulus)
	}
	if !begun {
		covered = span{least: at.at, most: at.at}
	}
	spans[at.scale] = span{least: min(covered.least, at.at), most: max(covered.most, at.at), last: at.at}
	c.newest[at.scale] = at.at
	return at, label
}

// unwrap returns the number nearest to reference that a counter can stand for.
func unwrap(counter, reference, modulus int64) int64 {
	ahead := ((counter-reference)%modulus + modulus) % modulus
	if ahead > modulus/2 {
		ahead -= modulus
	}
	return reference + ahead
}

// stampOffset returns by how much b's timestamps are later than a's at equal counters. It is zero
// where the counters are too far apart to say.
func stampOffset(a, b mdi.Frame) time.Duration {
	const farthest = time.Hour
	if a.CounterModulus == 0 || a.CounterModulus != b.CounterModulus || a.Period != b.Period || a.Period == 0 {
		return 0
	}
	apart := b.Time.Sub(a.Time)
	frames := unwrap(int64(b.Counter)-int64(a.Counter), int64(apart/a.Period), int64(a.CounterModulus))
	offset := apart - time.Duration(frames)*a.Period
	if offset.Abs() > farthest {
		return 0
	}
	return offset
}
