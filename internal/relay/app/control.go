package app

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
)

// A planner checks the streams that come through the control API.
type planner struct {
	// guarded are the files of the process, which no stream may write. Otherwise the API
	// could replace its own token, or the program that alarms run.
	guarded []claim.File
}

func newPlanner(o service.Options, configPath, reportPath string) planner {
	p := planner{guarded: relay.Job{ReportPath: reportPath}.Files()}
	for _, path := range []string{configPath, o.Control, o.OnAlarm, o.StatusCert, o.StatusKey} {
		if path != "" {
			p.guarded = append(p.guarded, claim.Path("file of the process", path, claim.Input))
		}
	}
	return p
}

func (p planner) plan(name string, given, old control.Settings, others []service.StreamPlan) (service.StreamPlan, error) {
	if err := errors.Join(config.CheckStream(name, len(others)), checkYard(given, old)); err != nil {
		return service.StreamPlan{}, err
	}
	wanted, err := planOf(sectionOf(name, given))
	if err != nil {
		return wanted, err
	}
	uses := slices.Concat(p.guarded, wanted.Job.Files())
	for _, other := range others {
		uses = append(uses, other.Job.Files()...)
	}
	return wanted, errors.Join(warnings(wanted.Job), service.SharedPorts(wanted.Job, others), sharedSigner(wanted.Job, others), checkOverlap(uses))
}

func sectionOf(name string, given control.Settings) *config.Section {
	section := &config.Section{Name: name}
	for _, key := range slices.Sorted(maps.Keys(given)) {
		section.Settings = append(section.Settings, config.Setting{Key: key, Values: given[key]})
	}
	return section
}

func checkKey(key string) error {
	return (&config.Section{Name: "any"}).CheckKey(key, new(call).flags(End{}, asGiven), new(processOptions).flags())
}

// settingsOfCall returns the flags of a stream as the keys of a config file.
func settingsOfCall(args []string, streamFlags []cli.Flag, given call) control.Settings {
	settings := control.Settings{}
	for i, arg := range args {
		name, value, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		at := slices.IndexFunc(streamFlags, func(flag cli.Flag) bool { return flag.Names()[0] == name })
		if at < 0 || !strings.HasPrefix(arg, "-") {
			continue
		}
		if !hasValue {
			value = "true"
			if flag, ok := streamFlags[at].(cli.DocGenerationFlag); ok && flag.TakesValue() && i+1 < len(args) {
				value = args[i+1]
			}
		}
		settings[name] = append(settings[name], value)
	}
	settings["in"], settings["out"] = given.inputs, given.outputs
	// These two are the process's.
	maps.DeleteFunc(settings, func(key string, values []string) bool { return key == "for" || key == "report" || len(values) == 0 })
	return settings
}

// serveCall runs a job from flags as the stream "default" of a service.
func serveCall(c *cli.Context, settings control.Settings, whole relay.Job, options service.Options) error {
	load := func() (service.Plan, error) {
		only, err := planOf(sectionOf("default", settings))
		return service.Plan{Path: "the command line", Streams: []service.StreamPlan{only}}, err
	}
	plan, err := load()
	if err != nil {
		return err
	}
	return service.Run(c.Context, service.Config{
		Options: options, Plan: plan, Reload: load, For: whole.For, ReportPath: whole.ReportPath,
		PlanStream: newPlanner(options, "", whole.ReportPath).plan, CheckKey: checkKey,
	})
}
