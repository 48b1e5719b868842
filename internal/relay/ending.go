package relay

import (
	"context"
	"time"
)

// An Ending tells what waits for a reader that the job is to stop. Until then, the
// reader of a job that can wait may take as long as it likes.
type Ending struct {
	// Asked ends at a signal, a reload or --for, and Overdue FlushGrace later.
	Asked, Overdue context.Context
	ask            context.CancelFunc
	// due is when --for runs out, or zero.
	due time.Time
}

func newEnding() *Ending {
	asked, ask := context.WithCancel(context.Background())
	overdue, giveUp := context.WithCancel(context.Background())
	context.AfterFunc(asked, func() { time.AfterFunc(FlushGrace, giveUp) })
	return &Ending{Asked: asked, Overdue: overdue, ask: ask}
}

// Follow lets ctx and --for ask for the end, until stop is called.
func (e *Ending) Follow(ctx context.Context) (stop func()) {
	cancel := func() {}
	if !e.due.IsZero() {
		ctx, cancel = context.WithDeadline(ctx, e.due)
	}
	unhook := context.AfterFunc(ctx, e.ask)
	return func() {
		if ctx.Err() != nil {
			e.ask()
		}
		unhook()
		cancel()
	}
}
