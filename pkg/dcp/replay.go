package dcp

import (
	"context"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/receive/player"
	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/transport"
)

// A Replay says how files and generators are played. The zero value is once, whole
// and flat out. docs/recording.md has the details.
type Replay struct {
	// Speed is the pace: 1 is real time, 0 is flat out.
	Speed float64
	// PacePipes applies Speed to pipes too.
	PacePipes bool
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
func (c Replay) Check(liveInput bool) error { return c.check(liveInput, setting.Fields) }

func (c Replay) check(liveInput bool, names setting.Names) error {
	from, to := replay.Moment(c.From), replay.Moment(c.To)
	dated := from.Time.Year() > 1 && to.Time.Year() > 1
	switch {
	case c.Interval < 0 || from.Offset < 0 || to.Offset < 0:
		return fmt.Errorf("%w: an interval or a place in a recording cannot be negative", ErrConfig)
	case dated && !to.Time.After(from.Time) || from.Time.IsZero() && to.Time.IsZero() && to.Offset != 0 && to.Offset <= from.Offset:
		return fmt.Errorf("%w: %s", ErrConfig, names.In("To must lie after From"))
	case liveInput && (c.Loop || c.Restamp || !from.IsZero() || !to.IsZero()):
		return fmt.Errorf("%w: %s", ErrConfig, names.In("From, To, Loop and Restamp are for regular files and generators, but an input is a link or a pipe"))
	default:
		return nil
	}
}

func (c ReceiverConfig) playerConfig() player.Config {
	return player.Config{
		Speed: c.Speed, Interval: c.Interval, Ahead: c.Ahead, From: replay.Moment(c.From), To: replay.Moment(c.To),
		Loop: c.Loop, Restamp: c.Restamp, PaceUnits: inside.Of(c.innerConfig).PaceUnits, ByCounter: c.ByCounter, MaxPacket: c.MaxPacket,
		Log: c.Log, Names: inside.Of(c.innerConfig).Names, ErrNoDCP: ErrNoDCP,
	}
}

// playFiles has the player read the inputs, from the first Receive on.
func (r *Receiver) playFiles(ctx context.Context) error {
	select {
	case <-r.wanted:
	case <-ctx.Done():
		return nil
	}
	var inputs []player.Input
	for _, in := range r.inputs {
		inputs = append(inputs, player.Input{Input: in.Input, Address: in.address})
	}
	return r.player.Read(ctx, inputs, playerTarget{r})
}

// A playerTarget is the Receiver as its player sees it.
type playerTarget struct{ *Receiver }

func (r playerTarget) Read(ctx context.Context, input int, yield func([]transport.Unit) bool) error {
	return r.run(ctx, r.inputs[input], yield)
}

func (r playerTarget) Push(input int, units []transport.Unit) bool {
	if ahead := r.ahead.Load(); ahead != nil && len(units) > 1 {
		ahead.check(units)
		defer ahead.signatures.Forget()
	}
	return r.push(r.inputs[input], units)
}

func (r playerTarget) EndPass() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flush()
	if r.config.Loop {
		r.engine.Rewind()
	}
	return !r.closing
}

// pusher returns what takes an input's units. Beside a live input, a file is
// paced before the engine, to which it then is one more link.
func (r *Receiver) pusher(ctx context.Context, in *input) func([]transport.Unit) bool {
	push := func(units []transport.Unit) bool { return r.push(in, units) }
	isPipe := in.Live() && address.Of(in.address).Path() != ""
	if r.config.Speed == 0 || in.Live() && (!isPipe || !r.config.PacePipes) {
		return push
	}
	pacer := player.NewUnitPacer(r.config.playerConfig())
	return func(units []transport.Unit) bool { return pacer.Push(ctx, units, push) }
}
