// Command dcp-soak runs a DCP sender and receiver over a bad link, compares every
// byte, and prints a verdict. Its subcommands impair the link between other
// programs, advise on settings, and rehearse a config file.
package main

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/line"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/profiles"
	"github.com/dcp/dcp/test/netem"
)

const defaultLoss = 0.05

func main() { os.Exit(command.Run(newApp(), os.Args)) }

// soakOptions are the flags of the main command.
type soakOptions struct {
	streamOptions
	linkOptions
	verdictOptions
	fec, fec2 pft.FEC
	path2     *netem.Config
	length    time.Duration
}

func newApp() *cli.Command {
	o := &soakOptions{fec: 2, streamOptions: newStreamOptions(), verdictOptions: verdictOptions{maxLoss: 1}}
	o.config.Packets = 5000
	return &cli.Command{
		Name:  "dcp-soak",
		Usage: "prove a link, a setting or a device under packet loss",
		UsageText: `dcp-soak
dcp-soak --packets 20000 --size 1200 --fec 3 --loss 15% --seed 7 --report soak.json
dcp-soak --virtual --for 24h --preset microwave --spread 200ms --max-loss 0.001% --html soak.html
dcp-soak proxy|advise|site|line --help`,
		Description: `Sends packets through a sender, a bad link and a receiver, and compares every byte that
comes out. The verdict fails, with exit status 1, on a wrong, repeated or misordered packet,
or on a recoverable one that was not delivered. A run fails as unproven if it delivers nothing,
is interrupted, or ends before an outage, drop or restart that was asked for. With no flag for
the link, it loses 5%.

` + presetHelp(),
		Commands: []*cli.Command{proxyCommand(), adviseCommand(), siteCommand(), line.Command()},
		Flags: slices.Concat([]cli.Flag{
			command.Switch("virtual", "run on a simulated clock, as fast as the CPU allows, not on loopback sockets", &o.config.Virtual),
			command.Flag("packets", "send `N` packets (default: 5000)", &o.config.Packets, command.Int(1, math.MaxInt64)),
			command.Flag("for", "send a stream that lasts `DURATION`; on loopback, in real time", &o.length, command.Duration(time.Millisecond, math.MaxInt64)),
		}, o.streamOptions.flags(), []cli.Flag{
			command.Flag("fec", "survive `M` lost fragments a packet: 0 to 9, or sp (default: 2)", &o.fec, parseFEC),
			command.Flag("spread", "send each packet's fragments over `SPAN`: 200ms, or 4 periods", &o.config.Spread, spread.Parse),
			command.Flag("restart-every", "restart the sender after every `N` packets", &o.config.RestartEvery, command.Int(10, math.MaxInt64)),
			command.Flag("path2", "send on a second path too, described in one `LINK`: 'loss 10% delay 80ms'", &o.path2, parseLink),
			command.Flag("fec2", "use `M` as the second path's fec (default: as --fec)", &o.fec2, parseFEC),
		}, o.linkOptions.flags(), o.verdictOptions.flags(), []cli.Flag{command.VersionFlag()}),
		Action: func(ctx context.Context, c *cli.Command) error {
			if c.Bool("version") {
				return command.PrintVersion(c, profiles.A, pft.DefaultMaxPacket)
			}
			return withConsole(o.run)(ctx, c)
		},
	}
}

func withConsole(run func(context.Context, *cli.Command, *console.Console) error) cli.ActionFunc {
	return func(ctx context.Context, c *cli.Command) error {
		out := console.New(os.Stderr, slog.LevelInfo)
		defer out.Flush()
		return run(ctx, c, out)
	}
}

func (o *soakOptions) check(c *cli.Command) error {
	switch {
	case c.IsSet("for") && c.IsSet("packets"):
		return command.Usage("give --for or --packets, not both")
	case c.IsSet("chunk") && o.fec == pft.NoFEC && o.fec2 == pft.NoFEC:
		return command.Usage("--chunk sets the share of parity, so it needs --fec")
	case c.IsSet("fec2") && o.path2 == nil:
		return command.Usage("--fec2 needs --path2")
	case o.config.RestartEvery > 0 && o.config.Size < gen.MinMarkedSize:
		return command.Usage(fmt.Sprintf("--restart-every needs a --size of %d or more, so that the runs differ", gen.MinMarkedSize))
	default:
		return checkFiles(o.files(), append(o.inputs, o.patternFile)...)
	}
}

func (o *soakOptions) run(ctx context.Context, c *cli.Command, out *console.Console) error {
	if err := o.check(c); err != nil {
		return err
	}
	config, _, err := o.soakConfig(ctx, c, &o.linkOptions, out.Log)
	if err != nil {
		return err
	}
	config.Paths[0].FEC = o.fec
	if !o.described() {
		config.Paths[0].Link.Loss = defaultLoss
	}
	if !c.IsSet("fec2") {
		o.fec2 = o.fec
	}
	if o.path2 != nil {
		config.Paths = append(config.Paths, soak.Path{FEC: o.fec2, Link: *o.path2})
	}
	if o.length > 0 {
		config.Period = config.FramePeriod()
		config.Packets = max(int64(o.length/config.Period), 1)
	}
	config.Wait, config.MaxLoss = o.wait, o.maxLoss

	s, err := soak.New(config)
	if err != nil {
		return err
	}
	if length := config.RealTime(); length > 10*time.Second {
		out.Log.Info(fmt.Sprintf("this soak keeps to the clock, and takes %v; --virtual does not wait", length.Round(time.Second)))
	}
	return o.conclude(ctx, out, s)
}
