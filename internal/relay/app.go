package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

var addressHelp = `Addresses (quote them, since & means something to the shell):
  dcp.udp[.pft]://HOST:PORT   unicast or multicast; udp:// for short
  dcp.tcp[.pft]://HOST:PORT   an output listens, an input connects; tcp:// for short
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

// A call is a Job as it is given, on the command line or in a config file.
type call struct {
	Job
	inputs, outputs []string
}

// flags are those of one stream, and so the keys of its table in a config file.
// takeAddress may refuse an address early.
func (c *call) flags(end End, takeAddress func(string) (string, error)) []cli.Flag {
	c.MaxPacket = pft.DefaultMaxPacket
	return slices.Concat([]cli.Flag{
		command.ListFlag("in", "i", end.InputHelp, &c.inputs, takeAddress),
		command.ListFlag("out", "o", end.OutputHelp, &c.outputs, takeAddress),
		command.Flag("count", "stop after `N` packets", &c.Count, command.Int(1, math.MaxInt64)),
		command.Flag("for", "stop after `DURATION`, such as 90s", &c.For, command.Duration(time.Millisecond, math.MaxInt64)),
	}, c.redundancy.flags(), c.replay.flags(), c.inspection.flags(), c.verification.flags(), []cli.Flag{
		command.Flag("max-packet", "take AF packets of up to `BYTES` (default: 1MiB)", &c.MaxPacket, command.Bytes(af.Overhead, pft.LargestMaxPacket)),
		command.Flag("profile", "keep to `PROFILE` A (everything), B (no FEC) or C (no PFT) (default: A)", &c.Profile, profiles.Parse),
		command.ReportFlag(&c.Report),
	})
}

// job parses the addresses and validates the whole.
func (c *call) job() (Job, error) {
	j := c.Job
	var inputErr, outputErr error
	j.Inputs, inputErr = parseAddresses(c.inputs)
	j.Outputs, outputErr = parseAddresses(c.outputs)
	if err := errors.Join(inputErr, outputErr); err != nil {
		return Job{}, err
	}
	return j, j.Validate()
}

func asGiven(text string) (string, error) { return text, nil }

// App returns the command for one end of the link.
func App(end End) *cli.App {
	var (
		given      call
		options    processOptions
		configPath string
	)
	streamFlags := given.flags(end, asGiven)
	return &cli.App{
		Name: end.Name, Usage: end.Summary,
		UsageText:   end.Examples,
		Description: addressHelp,
		Flags: slices.Concat(streamFlags, options.flags(), []cli.Flag{
			command.Flag("config", "run the streams that a TOML `FILE` names; SIGHUP reloads it", &configPath, asGiven),
			&cli.BoolFlag{Name: "check", Usage: "validate the call and open nothing", DisableDefaultText: true},
			command.VersionFlag(),
		}),
		Action: func(c *cli.Context) error {
			switch {
			case c.Bool("version"):
				return command.PrintVersion(c, given.Profile, given.MaxPacket)
			case !c.IsSet("config"):
				return actOnFlags(c, end, given, options)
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

func actOnFlags(c *cli.Context, end End, given call, options processOptions) (err error) {
	given.inputs, given.outputs, err = end.Defaults(given.inputs, given.outputs, given.Report, given.inspecting() || given.Verify)
	if err != nil {
		return err
	}
	job, err := given.job()
	if c.Bool("check") {
		return sayValid(c, "the call", errors.Join(err, job.Warnings()))
	}
	if err != nil {
		return err
	}
	limitMemory(job)
	ctx, stop := endAtHangUp(c.Context)
	defer stop()
	return options.within(func(p *process) error { return p.runJob(ctx, job) })
}

// endAtHangUp makes a closed terminal end the job in good order, unless nohup
// has asked that it run on.
func endAtHangUp(ctx context.Context) (context.Context, context.CancelFunc) {
	if signal.Ignored(syscall.SIGHUP) {
		return context.WithCancel(ctx)
	}
	return signal.NotifyContext(ctx, syscall.SIGHUP)
}

// actOnConfig takes For and Report from whole.
func actOnConfig(c *cli.Context, path string, whole Job, options processOptions) error {
	plan, err := loadPlan(path, whole.Report)
	if err != nil {
		return command.Wrong(err)
	}
	if c.Bool("check") {
		return sayValid(c, path, plan.warnings)
	}
	// The command line has the last word.
	options = processOptions{cmp.Or(options.status, plan.options.status), cmp.Or(options.log, plan.options.log), options.quiet || plan.options.quiet}
	return options.within(func(p *process) error { return p.runService(c.Context, plan, whole) })
}

func sayValid(c *cli.Context, what string, err error) error {
	if err == nil {
		fmt.Fprintf(os.Stderr, "%s: %s is valid\n", c.App.Name, what)
	}
	return err
}

// limitMemory has the collector work harder near what the jobs' queues can hold.
// Left alone, it would let garbage double that.
func limitMemory(jobs ...Job) {
	const base, perEndpoint, packets, pool = 144 << 20, 16 << 20, 20, 64 << 20
	limit := int64(base)
	for _, job := range jobs {
		limit += perEndpoint*int64(len(job.Inputs)+len(job.Outputs)) + packets*int64(job.MaxPacket)
		if job.timed() {
			limit += pool
		}
		if job.Sources.Switch {
			limit += pool * int64(len(job.Inputs))
		}
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit)
	}
}

func parseAddresses(all []string) (addresses []transport.Address, errs error) {
	for _, text := range all {
		address, err := transport.ParseAddress(text)
		addresses, errs = append(addresses, address), errors.Join(errs, err)
	}
	return addresses, errs
}
