package app

import (
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/observe"
)

// partsOf returns what a job does with its stream, in the order in which packets meet it.
func partsOf(j *relay.Job) (parts []relay.Part) {
	add := func(wanted bool, name string, open func(*relay.Run, *relay.Job) (relay.Hooks, error), madeOf ...any) {
		if wanted {
			parts = append(parts, relay.Part{Name: name, MadeOf: madeOf, Open: open})
		}
	}
	var inputs []string
	for _, a := range j.Inputs {
		inputs = append(inputs, a.String())
	}
	add(j.Tap.Kind() != "", "tap", observe.Tap, j.Tap.String())
	add(len(j.TrustPaths) > 0, "signers", observe.Signers)
	add(j.Watched(), "watch", observe.Watch, j.Expect)
	add(j.Dump != "", "dump", observe.Dump, j.Dump, j.JSON)
	add(j.Analyzes(), "analyze", observe.Analyze, j.FitForAir, j.JSON, j.Expect, inputs)
	add(j.Compare, "compare", observe.Compare, j.JSON, inputs)
	add(j.Verify, "verify", observe.Verify)
	add(j.Shift != 0, "shift", relay.ShiftStamps, j.Shift)
	add(j.SignPath != "", "sign", relay.Sign, j.Feed)
	return parts
}
