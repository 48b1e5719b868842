package site

import "github.com/dcp/dcp/internal/sim"

// Any of these fails the day.
const (
	twice     sim.Figure = "twice"
	backwards sim.Figure = "backwards"
	// early frames and fillers left before their time. Where a frame's stamp is wild or not yet
	// borne out, that is the earliest time that the frames before it suggest.
	early sim.Figure = "early"
	// strayOnAir counts packets of another day, and those that are not signed as they must be.
	strayOnAir sim.Figure = "stray"
	// mixed frames are an intruder's, and took the air from a feed that had not been silent.
	mixed sim.Figure = "mixed"
)

// These may have a good reason.
const (
	framesOut     sim.Figure = "out"
	fillersOut    sim.Figure = "fillers"
	standbyOut    sim.Figure = "standby"
	spareOnAir    sim.Figure = "spare"
	intruderOnAir sim.Figure = "intruder"
	// late frames had a good stamp and were ready before their time, and left after it.
	late sim.Figure = "late"
	// withheld frames of the main were ready in time, and nothing went out in their place.
	withheld sim.Figure = "withheld"
	// missed places in air time, between two frames, had nothing.
	missed sim.Figure = "missed"
	// changes are those from one multiplexer's frames to another's.
	changes        sim.Figure = "changes"
	criticalAlarms sim.Figure = "alarms"
)

var figures = []sim.Figure{
	twice, backwards, early, strayOnAir, mixed, intruderOnAir, late, withheld, missed, fillersOut, standbyOut, spareOnAir, changes, criticalAlarms, framesOut,
}
