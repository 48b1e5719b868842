package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/soak/advise"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/test/netem"
)

type adviseOptions struct {
	streamOptions
	linkOptions
	question advise.Question
	json     string
}

func adviseCommand() *cli.Command {
	o := &adviseOptions{streamOptions: newStreamOptions(), question: advise.Question{Target: advise.Month, MaxDelay: time.Second, To: "HOST:PORT"}}
	q := &o.question
	return &cli.Command{
		Name:  "advise",
		Usage: "work out the fec, chunk, maxpaklen and spread that a link needs",
		UsageText: `dcp-soak advise --loss 1% --size 5084 --target month
dcp-soak advise --pattern link.pcap -i feed.fio --target '10 years' --max-bandwidth 3mbit --max-delay 500ms`,
		Description: `Prints each setting's cost and its mean time between lost packets, and the address of the
cheapest that meets the target. Each row says whether it is exact or simulated.

` + presetHelp(),
		Flags: slices.Concat([]cli.Flag{
			command.Flag("target", "lose one packet in `TIME` at most: 12h, week, '10 years' (default: month)", &q.Target, advise.ParseTarget),
			command.Flag("max-bandwidth", "use `RATE` at most, with the headers of IP and UDP: 3mbit", &q.MaxBandwidth, netem.ParseRate),
			command.Flag("max-delay", "add `DURATION` of delay at most (default: 1s)", &q.MaxDelay, command.Duration(0, time.Minute)),
			command.Flag("decoder", "allow for the receiver `NAME`: dcp or odr (default: dcp)", &q.ForODR, parseDecoder),
			command.Flag("to", "put `HOST:PORT` into the address", &q.To, parseDestination),
		}, o.streamOptions.flags(), o.linkOptions.flags(), []cli.Flag{
			command.Flag("packets", "simulate `N` packets where nothing exact is known (default: 50 MB of them)", &o.config.Packets, command.Int(1, math.MaxInt64)),
			command.ReportFlag(&o.json),
		}),
		Action: withConsole(o.run),
	}
}

func parseDecoder(text string) (isODR bool, err error) {
	name := strings.ToLower(strings.TrimSpace(text))
	if name != "dcp" && name != "odr" {
		return false, fmt.Errorf("%q is neither dcp nor odr", text)
	}
	return name == "odr", nil
}

func parseDestination(text string) (string, error) {
	address, err := transport.ParseAddress("udp://" + strings.TrimSpace(text))
	if err != nil || address.CheckOutput() != nil || strings.ContainsAny(text, "?'") {
		return "", fmt.Errorf("%q is not HOST:PORT, such as 192.0.2.1:9998", text)
	}
	return strings.TrimSpace(text), nil
}

func (o *adviseOptions) run(ctx context.Context, c *cli.Command, out *console.Console) (err error) {
	if !o.described() {
		return command.Usage("describe the link, for instance with --loss 1%, --preset microwave or --pattern link.pcap")
	}
	if err := checkFiles([]string{o.json}, append(o.inputs, o.patternFile)...); err != nil {
		return err
	}
	q := o.question
	q.Soak, q.Pattern, err = o.soakConfig(ctx, c, &o.linkOptions, out.Log)
	if err != nil {
		return err
	}
	advice, err := advise.Answer(ctx, q)
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted before the advice was complete")
	} else if err != nil {
		return err
	}
	out.Flush()
	return errors.Join(printText(ctx, advice, o.json), command.WriteReport(ctx, o.json, advice))
}
