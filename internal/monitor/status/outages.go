package status

import (
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

const (
	maxOutages = 100
	// A pause counts from quietAfter on, even if nothing turns out to be lost.
	quietAfter = 2 * time.Second
)

// An outage is a run of seconds in which a stream has paused or lost packets.
type outage struct {
	Start time.Time `json:"start"`
	// Seconds is how long the output has lacked the feed. It is zero if the rate is unknown.
	Seconds float64 `json:"seconds"`
	Lost    uint64  `json:"lost"`
	Ongoing bool    `json:"ongoing"`
}

// outages finds them in a report for each second. A loss is counted only when the feed is back,
// so an outage is dated by the last packet before it.
type outages struct {
	list       []outage
	open       bool
	missed     uint64
	lastPacket time.Time
}

func (o *outages) add(now time.Time, s report.Stream) {
	idle := time.Duration(s.IdleSeconds * float64(time.Second))
	lost := report.Growth(o.missed, s.Missed())
	quiet := idle >= quietAfter && s.Packets.Delivered > 0 && s.State != report.Finished
	troubled := quiet || lost > 0
	if troubled && !o.open {
		start := o.lastPacket
		if quiet || start.IsZero() {
			start = now.Add(-idle)
		}
		o.list = push(o.list, outage{Start: start}, maxOutages)
	}
	if troubled || o.open {
		last := &o.list[len(o.list)-1]
		last.Lost += lost
		last.Ongoing = quiet
		if quiet {
			last.Seconds = now.Sub(last.Start).Seconds()
		} else if s.Payload != nil && s.Payload.NominalRate > 0 {
			last.Seconds = max(last.Seconds, float64(last.Lost)/s.Payload.NominalRate)
		}
	}
	o.open, o.missed, o.lastPacket = troubled, s.Missed(), now.Add(-idle)
}
