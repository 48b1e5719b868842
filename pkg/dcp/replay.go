package dcp

import (
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/mdi"
)

// A Replay says how files and generators are played. The zero value is once, whole
// and flat out. docs/recording.md has the details.
type Replay struct {
	// Speed is the pace: 1 is real time, 0 is flat out.
	Speed float64
	// PacePipes applies Speed to pipes too.
	PacePipes bool
	// PaceUnits paces each fragment before [ReceiverConfig.Tap] sees it, rather than
	// each packet as it is received.
	PaceUnits bool
	// Interval, unless zero, is the time from one packet to the next, in place of
	// recorded times and the payload's frame period.
	Interval time.Duration

	// The rest needs every input to be a regular file or a generator.

	// From and To choose the packets from one moment up to, not including, another.
	// Zero means the start and the end.
	From, To Moment
	// Loop plays that again and again, with SEQ counting on.
	Loop bool
	// Restamp makes MDI and EDI one unbroken live feed: counters go on, timestamps
	// lie Ahead of the clock, and the frame period sets the pace. MDI frames
	// outside whole super frames are left out.
	Restamp bool
	Ahead   time.Duration
}

// A Moment is a place in a recording.
type Moment struct {
	// Offset counts from the start of the recording. It is used if Time is zero.
	Offset time.Duration
	// Time is a recorded time. In the year 0, as [time.Parse] gives for a layout
	// without a date, it is a time of day.
	Time time.Time
}

// Check reports what is wrong with the settings, given whether any input is live.
func (c Replay) Check(liveInput bool) error {
	from, to := replay.Moment(c.From), replay.Moment(c.To)
	dated := from.Time.Year() > 1 && to.Time.Year() > 1
	switch {
	case c.Interval < 0 || from.Offset < 0 || to.Offset < 0:
		return fmt.Errorf("%w: an interval or a place in a recording cannot be negative", ErrConfig)
	case dated && !to.Time.After(from.Time) || from.Time.IsZero() && to.Time.IsZero() && to.Offset != 0 && to.Offset <= from.Offset:
		return fmt.Errorf("%w: --to must lie after --from", ErrConfig)
	case liveInput && (c.Loop || c.Restamp || !from.IsZero() || !to.IsZero()):
		return fmt.Errorf("%w: --from, --to, --loop and --restamp are for regular files and generators, but an input is a link or a pipe", ErrConfig)
	default:
		return nil
	}
}

// A player is the state of a replay.
type player struct {
	// These belong to Receive.
	pacer     pacer
	clock     replay.Clock
	restamper mdi.Restamper
	warned    bool

	// These are under the Receiver's lock.
	editor  *replay.Editor // nil if an input is live
	waiting []engine.Delivery
}

func (r *Receiver) preparePlayer() error {
	c := r.config.Replay
	if !c.PaceUnits {
		r.player.pacer.speed = c.Speed
	}
	if r.offline {
		r.player.editor = &replay.Editor{From: replay.Moment(c.From), To: replay.Moment(c.To), Interval: c.Interval, Loop: c.Loop, Seamless: c.Restamp}
	}
	return c.Check(!r.offline)
}

// edit puts the packets through the editor, and reuses their slice.
func (p *player) edit(ready []engine.Delivery) []engine.Delivery {
	if p.editor == nil {
		return ready
	}
	p.waiting = append(p.waiting[:0], ready...)
	ready = ready[:0]
	for _, d := range p.waiting {
		ready = p.editor.Add(ready, d)
	}
	clear(p.waiting)
	return ready
}
