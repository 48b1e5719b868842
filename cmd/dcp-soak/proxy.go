package main

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/soak/proxy"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/test/netem"
)

type proxyOptions struct {
	linkOptions
	verdictOptions
	in, out      []transport.Address
	length       time.Duration
	stalls, cuts []netem.Outage
}

func proxyCommand() *cli.Command {
	o := &proxyOptions{verdictOptions: verdictOptions{maxLoss: 1}}
	return &cli.Command{
		Name:  "proxy",
		Usage: "impair a UDP or TCP stream between two other programs or devices",
		UsageText: "dcp-soak proxy -i udp://127.0.0.1:9000 -o udp://127.0.0.1:9001 --loss 5% --for 10m\n" +
			"dcp-soak proxy -i tcp://127.0.0.1:9000 -o tcp://127.0.0.1:9001 --stall '2s every 1m' --cut 'at 5m'",
		Description: `Passes datagrams from the input to the output, and replies back to the latest sender, over
a bad link. The report says how many packets survived it, whole or repairable: hold that
against the count of the device under test.

On TCP the input connects and the output listens, unless end= says the reverse. The link has
only --stall, --cut, --delay and --rate, and the report counts connections and bytes.

` + presetHelp(),
		Flags: slices.Concat([]cli.Flag{
			command.ListFlag("in", "i", "take the stream from a UDP or TCP `ADDRESS`", &o.in, transport.ParseAddress),
			command.ListFlag("out", "o", "pass it on to a UDP or TCP `ADDRESS`", &o.out, transport.ParseAddress),
			command.Flag("for", "stop after `DURATION` (default: at Ctrl-C)", &o.length, command.Duration(time.Millisecond, math.MaxInt64)),
			command.ListFlag("stall", "", "on TCP, pass nothing for a `TIME`: '2s at 10s', '2s every 1m' or '2s random 1m'", &o.stalls, parseOutage),
			command.ListFlag("cut", "", "on TCP, reset the connections at a `TIME`: 'at 10s' or 'every 1m'; new ones too with '2s at 10s'", &o.cuts, parseCut),
		}, o.linkOptions.flags(), o.verdictOptions.flags()),
		Action: withConsole(o.run),
	}
}

func parseOutage(text string) (netem.Outage, error) {
	var link netem.Config
	if err := link.Set("outage", text); err != nil {
		return netem.Outage{}, errors.New("write a length and when it comes: '2s at 10s', '2s every 1m' or '2s random 1m'")
	}
	return link.Outages[0], nil
}

// parseCut takes a time without a length for the shortest of cuts.
func parseCut(text string) (netem.Outage, error) {
	if cut, err := parseOutage("1ms " + text); err == nil {
		return cut, nil
	}
	return parseOutage(text)
}

func (o *proxyOptions) run(ctx context.Context, _ *cli.Command, out *console.Console) error {
	if len(o.in) != 1 || len(o.out) != 1 {
		return command.Usage("the proxy needs one -i and one -o")
	}
	if err := checkFiles(o.files(), o.patternFile); err != nil {
		return err
	}
	link, _, err := o.model(ctx, out.Log)
	if err != nil {
		return err
	}
	config := proxy.Config{
		In: o.in[0], Out: o.out[0], Link: link, PatternFile: o.patternFile, Back: o.back, Stalls: o.stalls, Cuts: o.cuts,
		For: o.length, Wait: o.wait, Seed: o.seed, MaxLoss: o.maxLoss,
	}
	var p job
	if config.In.Kind() == transport.TCP {
		p, err = proxy.OpenTCP(config, out.Log)
	} else {
		p, err = proxy.Open(config, out.Log)
	}
	if err != nil {
		return err
	}
	return o.conclude(ctx, out, p)
}
