package relay

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/internal/console"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

const addressHelp = `Addresses (quote them, since & means something to the shell):
  dcp.udp[.pft]://HOST:PORT   unicast or multicast; udp:// for short
  dcp.tcp[.pft]://HOST:PORT   an output listens, an input connects; tcp:// for short
  dcp.file[.pft]:PATH, PATH   .af and .pft are bare, .pcap is a capture, others fio_
  -                           standard input or output
  jsonl:PATH                  TAG packets as JSON Lines
  gen:mdi, gen:test           a DRM test signal; numbered packets

Parameters follow as ?name=value&name=value:
  .pft        fec=0|sp|1..9  maxpaklen=BYTES  saddr=N  daddr=N
  UDP         interface=NAME  ttl=N  dscp=N  source=IP  rcvbuf=BYTES  allow=CIDR
  TCP         end=server|client  interface=NAME  dscp=N  allow=CIDR
  files       format=fio|raw|pcap  port=N (the flow in a capture)
  gen:mdi     mode=B|E  offset=DURATION  seq=N  seed=N
  gen:test    size=BYTES  rate=PER_SECOND  seq=N  seed=N
  any output  crc=0|1

The exit status is 0 if the job ran, even with loss, 1 if it failed, and 2 for a wrong call.`

// An End is what differs between dcp-send and dcp-recv.
type End struct {
	Name, Summary, Examples string
	// InputHelp and OutputHelp describe -i and -o, with `ADDRESS` in each.
	InputHelp, OutputHelp string
	// Defaults fills in the addresses that were not given. report is --report.
	Defaults func(inputs, outputs []string, report string) (in, out []string, err error)
}

// App returns the command for one end of the link.
func App(end End) *cli.App {
	job := Job{MaxPacket: pft.DefaultMaxPacket}
	return &cli.App{
		Name: end.Name, Usage: end.Summary,
		UsageText:   end.Examples,
		Description: addressHelp,
		Flags: slices.Concat([]cli.Flag{
			&cli.StringSliceFlag{Name: "in", Aliases: []string{"i"}, Usage: end.InputHelp},
			&cli.StringSliceFlag{Name: "out", Aliases: []string{"o"}, Usage: end.OutputHelp},
			command.Flag("count", "stop after `N` packets", &job.Count, command.Int(1, math.MaxInt64)),
			command.Flag("for", "stop after `DURATION`, such as 90s", &job.For, command.Duration(time.Millisecond, math.MaxInt64)),
		}, job.redundancy.flags(), job.replay.flags(), job.inspection.flags(), job.verification.flags(), []cli.Flag{
			command.Flag("max-packet", "take AF packets of up to `BYTES` (default: 1MiB)", &job.MaxPacket, command.Bytes(af.Overhead, pft.LargestMaxPacket)),
			command.Flag("profile", "keep to `PROFILE` A (everything), B (no FEC) or C (no PFT) (default: A)", &job.Profile, profiles.Parse),
			command.ReportFlag(&job.Report),
			&cli.BoolFlag{Name: "check", Usage: "validate the call and open nothing", DisableDefaultText: true},
			&cli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "log only warnings and errors", DisableDefaultText: true},
			command.VersionFlag(),
		}),
		Action: func(c *cli.Context) error {
			if c.Bool("version") {
				return command.PrintVersion(c, job.Profile, job.MaxPacket)
			}
			return act(c, end, job)
		},
	}
}

func act(c *cli.Context, end End, job Job) error {
	inputs, outputs, err := end.Defaults(c.StringSlice("in"), c.StringSlice("out"), job.Report)
	if err != nil {
		return err
	}
	var inputErr, outputErr error
	job.Inputs, inputErr = parseAddresses(inputs)
	job.Outputs, outputErr = parseAddresses(outputs)
	if err := errors.Join(inputErr, outputErr); err != nil {
		return err
	}
	if c.Bool("check") {
		if err := errors.Join(job.Validate(), job.Warnings()); err != nil {
			return err
		}
		fmt.Fprintf(os.Stderr, "%s: the call is valid\n", end.Name)
		return nil
	}
	if err := job.Validate(); err != nil {
		return err
	}
	limitMemory(job)
	level := slog.LevelInfo
	if c.Bool("quiet") {
		level = slog.LevelWarn
	}
	out := console.New(os.Stderr, level)
	defer out.Flush()
	return job.Run(c.Context, out)
}

// limitMemory has the collector work harder near what the job's queues can hold.
// Left alone, it would let garbage double that.
func limitMemory(job Job) {
	const base, perEndpoint, packets = 144 << 20, 16 << 20, 20
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(base + perEndpoint*int64(len(job.Inputs)+len(job.Outputs)) + packets*int64(job.MaxPacket))
	}
}

func parseAddresses(all []string) (addresses []transport.Address, errs error) {
	for _, text := range all {
		address, err := transport.ParseAddress(text)
		addresses, errs = append(addresses, address), errors.Join(errs, err)
	}
	return addresses, errs
}
