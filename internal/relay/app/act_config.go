package app

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
)

// actOnConfig runs the streams of a file. Nobody may be there to read an error, so it runs
// whatever can run.
func (call call) actOnConfig(ctx context.Context, c *cli.Command, path string) error {
	for _, key := range slices.Sorted(maps.Keys(call.stream)) {
		if !isOfWholeRun(key) {
			return command.Usage(fmt.Sprintf("with --config, --%s belongs in the file, as %[1]s under a [stream.NAME]", key))
		}
	}
	whole := call.settings()
	plan, file, err := loadPlan(path, whole.ReportPath)
	if err != nil {
		return command.Wrong(errors.Join(err, plan.Closed()))
	}
	options := call.options(file.Process.Texts, defaultState(path))
	if err := service.CheckOptions(options); err != nil {
		return command.Wrong(err)
	}
	if c.Bool("check") {
		return checkConfig(c, plan, file, options)
	}
	mayRun := func(p service.StreamPlan) bool { return len(p.Job.Inputs) > 0 || p.Again != nil }
	if !slices.ContainsFunc(plan.Streams, mayRun) && options.Status == "" && options.OnAlarm == "" {
		return command.Wrong(plan.Closed()) // nothing could run, and nobody would see an alarm
	}
	reload := func() (service.Plan, error) {
		next, _, err := loadPlan(path, whole.ReportPath)
		return next, errors.Join(next.Closed(), err)
	}
	return service.Run(ctx, service.Config{
		Options: options, Plan: plan, Reload: reload, For: whole.For, ReportPath: whole.ReportPath,
		Planner: newPlanner(options, path, whole.ReportPath), Unattended: true,
	})
}

// defaultState is named after the config file, so that two relays can share a directory.
func defaultState(configPath string) string {
	name := strings.TrimSuffix(filepath.Base(configPath), filepath.Ext(configPath)) + ".state"
	if directories := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(directories) > 0 {
		return filepath.Join(directories[0], name)
	}
	return name
}

// checkConfig also reports all that a start would run without. A disk that cannot be written
// is no wrong call, so that it holds up no reload.
func checkConfig(c *cli.Command, plan service.Plan, file *config.File, options settings.Process) error {
	errs := errors.Join(plan.Closed(), plan.Warnings, service.CheckCredentials(options))
	if errs != nil {
		errs = command.Wrong(errs)
	}
	var notes []string
	if options.State == defaultState(plan.Path) { // the relay may have another working directory
		if err := claim.CheckDirectory(options.State); err != nil {
			notes = append(notes, "started from here, the relay could not keep its state: "+err.Error())
		}
		options.State = ""
	}
	errs = errors.Join(errs, service.CheckHelpers(options))
	for i, stream := range plan.Streams {
		section := file.Streams[i]
		errs = errors.Join(errs, section.Blame(checkRecordings(stream.Job)), section.BlameKey("report", checkReport(stream.Job.ReportPath)))
		for _, note := range advice(stream.Job) {
			notes = append(notes, "stream "+stream.Name+": "+note)
		}
	}
	return sayValid(c, plan.Path, errs, notes)
}
