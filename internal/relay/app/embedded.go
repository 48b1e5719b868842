package app

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/settings"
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
type Embedded struct {
	run  *relay.Run
	host Host
}

// Embed opens the job that the flags of a stream describe.
func Embed(host Host, args ...string) (Embedded, error) {
	job, err := host.job(args)
	if err != nil {
		return Embedded{}, err
	}
	return EmbedJob(host, job)
}

// Jobs returns the streams of a config file, if all of them could run, and whether it names
// a hub. It opens no endpoint.
func Jobs(configPath string) (jobs []relay.Job, hasHub bool, _ error) {
	plan, _, err := loadPlan(configPath, "")
	for _, stream := range plan.Streams {
		jobs = append(jobs, stream.Job)
	}
	return jobs, plan.Options.Hub != "", errors.Join(err, plan.Closed())
}

// EmbedJob opens a job, whose settings the caller may have changed.
func EmbedJob(host Host, job relay.Job) (Embedded, error) {
	job.Network, job.Clock, job.Parts = host.Network, host.Clock, partsOf(&job)
	r := relay.NewRun(job, relay.Console{Log: host.Log})
	if err := r.Open(dcp.Orders{}, dcp.OpenSender); err != nil {
		return Embedded{}, errors.Join(err, r.FinishParts())
	}
	return Embedded{r, host}, nil
}

func (h Host) job(args []string) (relay.Job, error) {
	given := schema.Texts{}
	app := cli.Command{
		Flags: settings.StreamKeys.Flags(given, nil), HideHelp: true, Writer: io.Discard,
		Action: func(context.Context, *cli.Command) error { return nil },
	}
	if err := app.Run(context.Background(), append([]string{"dcp"}, args...)); err != nil {
		return relay.Job{}, err
	}
	plan, err := source{given: given}.wholePlan()
	plan.Job.Network, plan.Job.Clock = h.Network, h.Clock
	return plan.Job, err
}

// Change gives the job other flags as a reload does, but refuses any that need a new run.
func (e Embedded) Change(args ...string) error {
	job, err := e.host.job(args)
	if err != nil {
		return err
	}
	if err := e.run.Job().Probe(job); err != nil {
		return err
	}
	if !e.run.CanBecome(job) {
		return errors.New("the change needs a new run")
	}
	return e.run.Change(job, e.Receiver().Orders())
}

// Run relays until the inputs end, the job's limits are reached or ctx ends.
func (e Embedded) Run(ctx context.Context) error {
	_, err := e.run.Finish(e.run.Relay(ctx))
	return err
}

// OnAir shows each packet that has gone out, as the air log sees it. It comes before Run.
func (e Embedded) OnAir(see func(dcp.Packet)) { e.run.Aired = see }

// Receiver is for steering the job as the control API does.
func (e Embedded) Receiver() *dcp.Receiver { return e.run.Receiver() }

// Stats returns the receiver's counts. It may be called at any time.
func (e Embedded) Stats() dcp.ReceiverStats { return e.run.Stats() }

// Report returns the stream's report. It may be called at any time.
func (e Embedded) Report() report.Stream { return e.run.Report() }
