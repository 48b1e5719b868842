package relay

import (
	"context"
	"log/slog"

	"github.com/dcp/dcp/internal/fault"
)

// onlyCompares reports whether nothing takes the stream that the receiver merges from the inputs.
// What that stream loses or repeats then says nothing about them.
func (j *Job) onlyCompares() bool {
	return j.Compare && len(j.Outputs) == 0 && j.Dump == "" && !j.Analyzes()
}

// A receiverLog leaves out the warnings about a merged stream that nothing takes. Those about an
// input have an attribute that names it.
type receiverLog struct {
	slog.Handler
	run *Run
}

func (l receiverLog) Handle(ctx context.Context, record slog.Record) error {
	isOfInput := false
	for attr := range record.Attrs {
		isOfInput = isOfInput || attr.Key == "input"
	}
	if (record.Level == slog.LevelWarn || fault.IsRelief(ctx)) && !isOfInput && l.run.Job().onlyCompares() {
		return nil
	}
	return l.Handler.Handle(ctx, record)
}
