package resend

import (
	"time"

	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// maxForecast is how many packets ahead of the latest one a cadence is trusted. A source
	// that has shifted its phase is asked for that many in vain.
	maxForecast = 8
	// minBeats is how many intervals make a cadence.
	minBeats = 2
)

// A cadence tells when packets should begin to arrive, from those that came unasked. Without
// it, a lost DRM packet would show only 400 ms later, when the next one comes.
type cadence struct {
	number            uint16 // of the latest, which came at
	at                time.Time
	period, variation time.Duration
	beats             int
}

func (c *cadence) note(now time.Time, number uint16) {
	ahead := seqnum.Ahead(number, c.number)
	if !c.at.IsZero() {
		if ahead <= 0 {
			return
		}
		c.sample(now.Sub(c.at) / time.Duration(ahead))
	}
	c.number = number
	c.at = now
}

func (c *cadence) sample(interval time.Duration) {
	c.beats++
	if c.beats == 1 {
		c.period = interval
	}
	c.variation += ((c.period - interval).Abs() - c.variation) / 4
	c.period += (interval - c.period) / time.Duration(min(c.beats, 8))
}

// expects returns when a packet near the latest one was or is due.
func (c *cadence) expects(number uint16) (at time.Time, ok bool) {
	ahead := seqnum.Ahead(number, c.number)
	return c.at.Add(time.Duration(ahead) * c.period), c.beats >= minBeats && seqnum.Near(number, c.number, maxForecast)
}
