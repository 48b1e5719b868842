package replay

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

// A UnitClock is the playing time of a recording whose fragments are paced one by
// one. Without times, each packet's first fragment sets the beat.
type UnitClock struct {
	clock    Clock
	interval time.Duration
	decoder  *decoder
	period   time.Duration
	newest   uint16
}

// NewUnitClock returns a UnitClock. An interval that is not zero overrides recorded
// times and the payload.
func NewUnitClock(interval time.Duration, maxPacket int) *UnitClock {
	return &UnitClock{interval: interval, decoder: newDecoder(maxPacket)}
}

// Step returns when a unit is due, counting from the first.
func (c *UnitClock) Step(unit []byte, recorded time.Time) time.Duration {
	if !recorded.IsZero() && c.interval == 0 {
		c.clock.Step(recorded, 0, 0)
		return c.clock.Elapsed
	}
	if number, valid := Number(unit); valid && (!c.clock.started || number != c.newest && !seqnum.Follows(c.newest, number, seqnum.Reorder)) {
		c.clock.Step(time.Time{}, cmp.Or(c.interval, c.period), 0)
		c.newest = number
	}
	if c.interval == 0 {
		for _, p := range c.decoder.push(unit, recorded) {
			c.period = Period(p.Bytes)
		}
	}
	return c.clock.Elapsed
}
