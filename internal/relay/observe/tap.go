package observe

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// Tap records what each input brings to the job's Tap address.
func Tap(r *relay.Run, j *relay.Job) (relay.Hooks, error) {
	log, live := r.Console.Log, j.LiveInput()
	for _, warning := range j.Tap.Warnings() {
		log.Warn(warning, "address", j.Tap.String())
	}
	drop := j.LiveLink() || j.Drops() || address.Of(j.Tap).IsLink() && j.Speed() != 0
	output, err := transport.OpenOutput(j.Tap, transport.OutputOptions{
		Drop: drop, Append: live, Keep: j.KeepsFiles(), AwaitDevice: j.Drops() && len(j.Outputs) > 0, Log: log, Network: j.Network,
	})
	if err != nil {
		return relay.Hooks{}, err
	}
	t := &tap{output: output, log: log, inputs: len(j.Inputs), live: live, overdue: r.Ending.Overdue}
	stats := func() dcp.OutputStats {
		return dcp.OutputStats{OutputStats: output.Stats(), Address: j.Tap.String(), Kind: j.Tap.Kind()}
	}
	return relay.Hooks{Units: t.record, Finish: t.finish, TapStats: stats}, nil
}

// A tap writes the units of all inputs to one output.
type tap struct {
	output *transport.Output
	log    *slog.Logger
	inputs int
	live   bool
	// overdue ends the wait for a reader that has stalled.
	overdue context.Context

	used, stalled bool
	failed        sync.Once
}

func (t *tap) record(input int, units []transport.Unit) {
	for _, unit := range units {
		if len(unit.Bytes) == 0 {
			continue
		}
		burst := transport.Burst{Bytes: bytes.Clone(unit.Bytes), Time: unit.Time}
		t.used = true
		if t.live && burst.Time.IsZero() {
			burst.Time = time.Now()
		}
		// A reload may have added inputs.
		t.inputs = max(t.inputs, input+1)
		if t.inputs > 1 {
			burst.Input, burst.Inputs = input+1, t.inputs
		}
		err := t.output.Write(t.overdue, burst)
		if errors.Is(err, context.Canceled) {
			t.stalled = true
			t.failed.Do(func() { t.log.Warn("the reader of --tap has stalled, so the tap lacks its end") })
		} else if err != nil {
			t.failed.Do(func() { t.log.Error(err.Error()) })
		}
	}
}

func (t *tap) finish() error {
	ctx, cancel := context.WithTimeout(context.Background(), relay.FlushGrace)
	defer cancel()
	if t.stalled {
		cancel() // it has had its time
	}
	if !t.used {
		return t.output.Abandon(ctx)
	}
	return t.output.Close(ctx)
}
