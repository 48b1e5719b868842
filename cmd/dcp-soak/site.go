package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/internal/soak/rehearsal"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/pft"
)

// rehearsalTime leaves time to write the reports within 45 s.
const rehearsalTime = 40 * time.Second

type siteOptions struct {
	linkOptions
	verdictOptions
	config, input string
	days          []string
	fec           int64
	lead          time.Duration
	aligned       bool
}

func siteCommand() *cli.Command {
	o := &siteOptions{input: "gen:mdi?audio=tone", fec: 2}
	in := command.Declare(command.Declaration{
		Name: "in", Alias: "i", Usage: "take the feed from a recording `FILE` of MDI or EDI, or from a generator (default: DRM)",
		Set: func(text string) error { o.input = text; return nil },
	})
	return &cli.Command{
		Name:  "site",
		Usage: "rehearse a config file of dcp-recv through bad days",
		UsageText: `dcp-soak site --config dcp.toml
dcp-soak site --config dcp.toml -i ensemble.fio --preset microwave --html site.html`,
		Description: `Runs each stream through these days of a minute each, on a simulated clock and network:

` + rehearsal.DayHelp() + `

It opens none of the file's addresses, and writes none of its files. It exits 1 if the output
breaks on a day, and names a setting with which that day passes.

` + presetHelp(),
		Flags: slices.Concat([]cli.Flag{
			command.Flag("config", "rehearse the streams of that TOML `FILE`", &o.config, asIs),
			in,
			command.ListFlag("day", "", "run only the day of that `NAME`; repeat it for several", &o.days, rehearsal.ParseDay),
			command.Switch("aligned", "give all multiplexers the same counters and timestamps", &o.aligned),
			command.Flag("lead", "stamp the frames `DURATION` ahead (default: 1s before their release, or 2s)", &o.lead, command.Duration(time.Millisecond, time.Minute)),
			command.Flag("fec", "have the senders on UDP use fec=`M`: 0 to 9 (default: 2)", &o.fec, command.Int(0, int64(pft.MaxFEC))),
		}, o.linkOptions.flags(), o.fileFlags()),
		Action: withConsole(o.run),
	}
}

func (o *siteOptions) read(ctx context.Context, out *console.Console) (c rehearsal.Config, err error) {
	if o.config == "" {
		return c, command.Usage("name the file to rehearse with --config")
	}
	c = rehearsal.Config{Days: o.days, Back: o.back, Seed: uint64(o.seed), FEC: int(o.fec), Lead: o.lead, Aligned: o.aligned}
	c.Jobs, c.HasHub, err = app.Jobs(o.config)
	if err != nil {
		return c, command.Wrong(err)
	}
	if err := cmp.Or(checkFiles(o.files(), o.config, o.input, o.patternFile), checkUnused(o.files(), c.Jobs)); err != nil {
		return c, err
	}
	c.Link, _, err = o.model(ctx, out.Log)
	if err != nil {
		return c, err
	}
	c.Feed, err = recording.Read(ctx, o.input, out.Log)
	return c, err
}

func (o *siteOptions) run(ctx context.Context, _ *cli.Command, out *console.Console) error {
	began := time.Now()
	limited, stop := context.WithTimeout(ctx, rehearsalTime)
	defer stop()
	config, err := o.read(limited, out)
	if err != nil {
		return err
	}
	r, err := rehearsal.Run(limited, config)
	if err != nil {
		return err
	}
	r.Command, r.Seconds = report.CommandLine(append([]string{"dcp-soak"}, os.Args[1:]...)...), command.SecondsSince(began)
	if !r.Passed() {
		err = errors.New(r.Reason)
	}
	out.Flush()
	return errors.Join(err, o.publish(ctx, r))
}

// checkUnused refuses a report that would replace a file of the streams.
func checkUnused(reports []string, jobs []relay.Job) error {
	for _, path := range reports {
		uses := func(job relay.Job) bool {
			return slices.ContainsFunc(job.Files(), claim.Path("report", path, claim.Output).Collides)
		}
		if path != "" && path != "-" && slices.ContainsFunc(jobs, uses) {
			return command.Usage(fmt.Sprintf("%q is also a file of a stream", path))
		}
	}
	return nil
}
