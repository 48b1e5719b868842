package app

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
)

// actOnFlags runs one stream. Its caller is there to read an error, so it is strict.
func (call call) actOnFlags(ctx context.Context, c *cli.Command, end End) (err error) {
	options := call.options(nil, "")
	if err := errors.Join(service.CheckOptions(options), service.CheckCredentials(options)); err != nil {
		return command.Wrong(err)
	}
	if options.HubToken != "" && options.Hub == "" && !slices.ContainsFunc(slices.Collect(maps.Keys(call.stream)), isOfOneStream) {
		return serveHub(ctx, c, call.settings(), options)
	}
	given, read := call.stream, call.settings()
	given["in"], given["out"], err = end.Defaults(given["in"], given["out"], read.ReportPath, read.Inspects())
	if err != nil {
		return err
	}
	plan, err := source{given: given}.wholePlan()
	job := plan.Job
	if err != nil {
		return command.Wrong(err)
	}
	if c.Bool("check") || !job.AnyLink() { // a link goes on air without them
		if err := service.CheckHelpers(options); err != nil {
			return err
		}
	}
	switch {
	case c.Bool("check"):
		if !job.KeepsFiles() && options.Control == "" {
			err = checkOverwrites(append(job.Outputs, job.Tap)...)
		}
		return sayValid(c, "the call", errors.Join(err, warnings(job), checkRecordings(job)), advice(job))
	case options.Control != "":
		return serveCall(ctx, given, job, options)
	default:
		return service.RunJob(ctx, options, job)
	}
}

// serveCall runs a job from flags as the stream "default" of a service.
func serveCall(ctx context.Context, given schema.Texts, whole relay.Job, options settings.Process) error {
	maps.DeleteFunc(given, func(key string, values []string) bool { return isOfWholeRun(key) || len(values) == 0 })
	load := func() (service.Plan, error) {
		only, err := source{name: "default", given: given, lasting: true}.wholePlan()
		digest := fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", given)))
		return service.Plan{Path: "the command line", Digest: digest, Streams: []service.StreamPlan{only}}, err
	}
	plan, err := load()
	if err != nil {
		return err
	}
	return service.Run(ctx, service.Config{
		Options: options, Plan: plan, Reload: load, For: whole.For, ReportPath: whole.ReportPath,
		Planner: newPlanner(options, "", whole.ReportPath),
	})
}

func isOfOneStream(key string) bool { return !isOfWholeRun(key) }

// serveHub runs a hub that has no stream of its own.
func serveHub(ctx context.Context, c *cli.Command, whole settings.Stream, options settings.Process) error {
	if err := service.CheckHelpers(options); err != nil {
		return command.Wrong(err)
	}
	if c.Bool("check") {
		return sayValid(c, "the call", nil, nil)
	}
	plan := service.Plan{Path: "the command line"}
	return service.Run(ctx, service.Config{
		Options: options, Plan: plan, Reload: func() (service.Plan, error) { return plan, nil }, For: whole.For, ReportPath: whole.ReportPath,
		Planner: newPlanner(options, "", whole.ReportPath),
	})
}
