package site

// A figure counts what the modulator saw, and knows no excuse.
type figure string

// Any of these fails the day.
const (
	twice     figure = "twice"
	backwards figure = "backwards"
	// early frames and fillers left before their time. Where a frame's stamp is wild or not yet
	// borne out, that is the earliest time that the frames before it suggest.
	early figure = "early"
	// strayOnAir counts packets of another day, and those that are not signed as they must be.
	strayOnAir figure = "stray"
	// mixed frames are an intruder's, and took the air from a feed that had not been silent.
	mixed figure = "mixed"
)

// These may have a good reason.
const (
	framesOut     figure = "out"
	fillersOut    figure = "fillers"
	standbyOut    figure = "standby"
	spareOnAir    figure = "spare"
	intruderOnAir figure = "intruder"
	// late frames had a good stamp and were ready before their time, and left after it.
	late figure = "late"
	// withheld frames of the main were ready in time, and nothing went out in their place.
	withheld figure = "withheld"
	// missed places in air time, between two frames, had nothing.
	missed figure = "missed"
	// changes are those from one multiplexer's frames to another's.
	changes        figure = "changes"
	criticalAlarms figure = "alarms"
)

var figures = []figure{
	twice, backwards, early, strayOnAir, mixed, intruderOnAir, late, withheld, missed, fillersOut, standbyOut, spareOnAir, changes, criticalAlarms, framesOut,
}
