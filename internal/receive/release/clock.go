package release

import "time"

// A Clock tells the time of day, which may step while the steady time runs on.
type Clock interface {
	Wall(now time.Time) time.Time
}

// Wall returns the time of day at a moment of steady time. It is what timestamps
// are compared with.
func (r Rule) Wall(now time.Time) time.Time {
	if r.Clock == nil {
		return now.Round(0)
	}
	return r.Clock.Wall(now)
}
