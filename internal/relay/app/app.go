// Package app turns the flags of dcp-send and dcp-recv, and the keys of their config
// file, into jobs for package service to run.
package app

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
)

var addressHelp = `Addresses (quote them, since & means something to the shell):
  dcp.udp[.pft]://HOST:PORT   unicast or multicast; udp:// for short
  dcp.tcp[.pft]://HOST:PORT   an output listens, an input connects; tcp:// for short
  dcp.tls[.pft]://HOST:PORT   the same over TLS 1.3; tls:// for short
  dcp.srt[.pft]://HOST:PORT   SRT; without a host, this end listens; srt:// for short
  dcp.ser[.pft]:DEVICE        a serial port
  dcp.file[.pft]:PATH, PATH   .af and .pft are bare, .pcap is a capture, others fio_
  -                           standard input or output
  jsonl:PATH                  TAG packets as JSON Lines
  gen:mdi, gen:test           a DRM test signal; numbered packets

Parameters follow as ?name=value&name=value:
` + address.ParameterHelp() + `
The exit status is 0 if the job ran, even with loss, 1 if it failed, and 2 for a wrong call.`

// An End is what differs between dcp-send and dcp-recv.
type End struct {
	Name, Summary, Examples string
	// InputHelp and OutputHelp describe -i and -o, with `ADDRESS` in each.
	InputHelp, OutputHelp string
	// Defaults fills in the addresses that were not given. report is --report, and
	// inspecting means that the job has a purpose without any output.
	Defaults func(inputs, outputs []string, report string, inspecting bool) (in, out []string, err error)
}

// New returns the command for one end of the link.
func New(end End) *cli.App {
	var (
		given      call
		options    processOptions
		configPath string
		keyPath    string
	)
	streamFlags := given.flags(end, asGiven)
	return &cli.App{
		Name: end.Name, Usage: end.Summary,
		UsageText:   end.Examples,
		Description: addressHelp,
		Flags: slices.Concat(streamFlags, options.flags(), []cli.Flag{
			command.Flag("config", "run the streams that a TOML `FILE` names; SIGHUP reloads it", &configPath, asGiven),
			&cli.BoolFlag{Name: "check", Usage: "validate the call and open nothing", DisableDefaultText: true},
			command.Flag("new-key", "write a new key for --sign to `PATH`, and its public key for --trust to PATH.pub", &keyPath, asGiven),
			command.VersionFlag(),
		}),
		Action: func(c *cli.Context) error {
			switch {
			case c.Bool("version"):
				return command.PrintVersion(c, given.Profile, given.MaxPacket)
			case c.IsSet("new-key"):
				return makeKey(c, keyPath)
			case !c.IsSet("config"):
				return actOnFlags(c, end, given, streamFlags, options)
			}
			for _, flag := range streamFlags {
				if name := flag.Names()[0]; c.IsSet(name) && name != "for" && name != "report" {
					return command.Usage(fmt.Sprintf("with --config, --%s belongs in the file, as %[1]s under a [stream.NAME]", name))
				}
			}
			return actOnConfig(c, configPath, given.Job, options)
		},
	}
}

func actOnFlags(c *cli.Context, end End, given call, streamFlags []cli.Flag, options processOptions) (err error) {
	if err := options.Check(); err != nil {
		return command.Wrong(err)
	}
	given.inputs, given.outputs, err = end.Defaults(given.inputs, given.outputs, given.ReportPath, given.settings().Inspects)
	if err != nil {
		return err
	}
	job, err := given.job()
	if c.Bool("check") {
		if !job.KeepsFiles() && options.Control == "" {
			err = errors.Join(err, checkOverwrites(append(job.Outputs, job.Tap)...))
		}
		return sayValid(c, "the call", errors.Join(err, warnings(job)), advice(job))
	}
	if err != nil {
		return err
	}
	if options.Control != "" {
		return serveCall(c, settingsOfCall(os.Args[1:], streamFlags, given), job, options.Options)
	}
	return service.RunJob(c.Context, options.Options, job)
}

// actOnConfig takes For and Report from whole.
func actOnConfig(c *cli.Context, path string, whole relay.Job, options processOptions) error {
	plan, err := loadPlan(path, whole.ReportPath, planWithoutFaultyEndpoints)
	closed := plan.Closed()
	if err != nil || closed != nil && c.Bool("check") {
		return command.Wrong(errors.Join(err, closed))
	}
	// The command line has the last word.
	options.Status = cmp.Or(options.Status, plan.Options.Status)
	options.Log = cmp.Or(options.Log, plan.Options.Log)
	options.OnAlarm = cmp.Or(options.OnAlarm, plan.Options.OnAlarm)
	options.Incidents = cmp.Or(options.Incidents, plan.Options.Incidents)
	options.Quiet = options.Quiet || plan.Options.Quiet
	options.Control = cmp.Or(options.Control, plan.Options.Control)
	options.StatusCert = cmp.Or(options.StatusCert, plan.Options.StatusCert)
	options.StatusKey = cmp.Or(options.StatusKey, plan.Options.StatusKey)
	if err := options.Check(); err != nil {
		return command.Wrong(err)
	}
	if c.Bool("check") {
		var notes []string
		for _, stream := range plan.Streams {
			for _, note := range advice(stream.Job) {
				notes = append(notes, "stream "+stream.Name+": "+note)
			}
		}
		return sayValid(c, path, plan.Warnings, notes)
	}
	hasInput := func(p service.StreamPlan) bool { return len(p.Job.Inputs) > 0 }
	if !slices.ContainsFunc(plan.Streams, hasInput) && options.Status == "" && options.OnAlarm == "" {
		return command.Wrong(closed) // nothing could run, and nobody would see an alarm
	}
	reload := func() (service.Plan, error) { return loadPlan(path, whole.ReportPath, planOf) }
	return service.Run(c.Context, service.Config{
		Options: options.Options, Plan: plan, Reload: reload, For: whole.For, ReportPath: whole.ReportPath,
		PlanStream: newPlanner(options.Options, path, whole.ReportPath).plan, CheckKey: checkKey,
	})
}

func sayValid(c *cli.Context, what string, err error, notes []string) error {
	for _, note := range notes {
		fmt.Fprintf(os.Stderr, "%s: warning: %s\n", c.App.Name, note)
	}
	if err == nil {
		fmt.Fprintf(os.Stderr, "%s: %s is valid\n", c.App.Name, what)
	}
	return err
}
