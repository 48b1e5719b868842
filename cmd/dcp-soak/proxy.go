package main

import (
	"math"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/soak/proxy"
	"github.com/dcp/dcp/pkg/transport"
)

type proxyOptions struct {
	linkOptions
	verdictOptions
	in, out []transport.Address
	length  time.Duration
}

func proxyCommand() *cli.Command {
	o := &proxyOptions{verdictOptions: verdictOptions{maxLoss: 1}}
	return &cli.Command{
		Name:      "proxy",
		Usage:     "impair a UDP stream between two other programs or devices",
		UsageText: "dcp-soak proxy -i udp://127.0.0.1:9000 -o udp://127.0.0.1:9001 --loss 5% --for 10m",
		Description: `Passes datagrams from the input to the output, and replies back to the latest sender, over
a bad link. The report says how many packets a flawless receiver has had: hold that against
the count of the device under test.

` + presetHelp(),
		Flags: slices.Concat([]cli.Flag{
			command.ListFlag("in", "i", "listen on a UDP `ADDRESS`", &o.in, transport.ParseAddress),
			command.ListFlag("out", "o", "send to a UDP `ADDRESS`", &o.out, transport.ParseAddress),
			command.Flag("for", "stop after `DURATION` (default: at Ctrl-C)", &o.length, command.Duration(time.Millisecond, math.MaxInt64)),
		}, o.linkOptions.flags(), o.verdictOptions.flags()),
		Action: withConsole(o.run),
	}
}

func (o *proxyOptions) run(c *cli.Context, out *console.Console) error {
	if len(o.in) != 1 || len(o.out) != 1 {
		return command.Usage("the proxy needs one -i and one -o")
	}
	if err := checkFiles(o.files(), o.patternFile); err != nil {
		return err
	}
	link, _, err := o.model(c.Context, out.Log)
	if err != nil {
		return err
	}
	p, err := proxy.Open(proxy.Config{
		In: o.in[0], Out: o.out[0], Link: link, PatternFile: o.patternFile, Back: o.back,
		For: o.length, Wait: o.wait, Seed: o.seed, MaxLoss: o.maxLoss,
	}, out.Log)
	if err != nil {
		return err
	}
	return o.conclude(c.Context, out, p)
}
