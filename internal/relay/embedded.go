package relay

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// A Host is what an [Embedded] job has in place of the system's network, clock and
// terminal.
type Host struct {
	Network transport.Network
	Clock   dcp.Clock
	Log     *slog.Logger
}

// An Embedded job is one stream of dcp-send or dcp-recv without the process around
// it, for a simulation.
type Embedded struct{ run *run }

// Embed opens the job that the flags of a stream describe.
func Embed(host Host, args ...string) (Embedded, error) {
	var given call
	app := cli.App{
		Flags: given.flags(End{}, asGiven), HideHelp: true, Writer: io.Discard,
		Action: func(*cli.Context) error { return nil },
	}
	if err := app.Run(append([]string{"dcp"}, args...)); err != nil {
		return Embedded{}, err
	}
	job, err := given.job()
	if err != nil {
		return Embedded{}, err
	}
	job.network, job.clock = host.Network, host.Clock
	r := newRun(job, streamConsole{Log: host.Log})
	if err := r.open(dcp.OpenSender); err != nil {
		return Embedded{}, errors.Join(err, r.finishObservers())
	}
	return Embedded{r}, nil
}

// Run relays until the inputs end, the job's limits are reached or ctx ends.
func (e Embedded) Run(ctx context.Context) error {
	_, err := e.run.finish(e.run.relay(ctx))
	return err
}

// Stats returns the receiver's counts. It may be called at any time.
func (e Embedded) Stats() dcp.ReceiverStats { return e.run.receiver.Stats() }

// Report returns the stream's report. It may be called at any time.
func (e Embedded) Report() report.Stream { return e.run.report() }
