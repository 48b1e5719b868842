package relay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

func (j Job) checkTap() error {
	switch config, _ := j.Tap.Fragmenting(); {
	case j.Tap.Kind() == "":
		return nil
	case j.Tap.Kind() != transport.File && j.Tap.Kind() != transport.UDP:
		return command.Usage("--tap takes a file or a udp:// address")
	case config.FEC != pft.NoFEC || config.Address.Present:
		return command.Usage("--tap passes fragments on as they come, so fec, saddr and daddr do not apply")
	default:
		return cmp.Or(j.Tap.CheckOutput(), checkTerminal(j.Tap))
	}
}

// openTap also turns an input that is a tap back into the inputs that it recorded.
func (r *run) openTap() (err error) {
	var inputs []transport.Address
	for _, a := range r.Inputs {
		inputs = append(inputs, a.TapInputs()...)
	}
	r.Inputs = inputs
	if len(inputs) > maxEndpoints {
		return command.Usage(fmt.Sprintf("the limit is %d inputs, counting each that a tap has recorded", maxEndpoints))
	}
	if r.Tap.Kind() == "" {
		return nil
	}
	log, live := r.console.Log, r.liveInput()
	for _, warning := range r.Tap.Warnings() {
		log.Warn(warning, "address", r.Tap.String())
	}
	drop := slices.ContainsFunc(inputs, transport.Address.IsLink) || r.drops() || r.Tap.IsLink() && r.speed() != 0
	r.tapOutput, err = transport.OpenOutput(r.Tap, transport.OutputOptions{Drop: drop, Append: live, Log: log})
	if err != nil {
		return err
	}
	t := &tap{output: r.tapOutput, log: log, inputs: len(inputs), live: live, overdue: r.ending.overdue}
	r.observers = append(r.observers, observer{units: t.record, finish: t.finish})
	return nil
}

// tapStats returns the counts of --tap, if there is one.
func (r *run) tapStats() (dcp.OutputStats, bool) {
	if r.tapOutput == nil {
		return dcp.OutputStats{}, false
	}
	return dcp.OutputStats{OutputStats: r.tapOutput.Stats(), Address: r.Tap.String()}, true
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
	ctx, cancel := context.WithTimeout(context.Background(), flushGrace)
	defer cancel()
	if t.stalled {
		cancel() // it has had its time
	}
	if !t.used {
		return t.output.Abandon(ctx)
	}
	return t.output.Close(ctx)
}
