// Command dcp-soak runs a DCP sender and receiver over a lossy link, compares
// every byte, and prints a verdict.
package main

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/internal/console"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/quantity"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/profiles"
)

func main() {
	config := soak.Config{Packets: 5000, Size: 5084, FEC: "2", Loss: 0.05, Seed: 1, MaxLoss: 1}
	var reportPath string
	os.Exit(command.Run(&cli.App{
		Name:      "dcp-soak",
		Usage:     "prove DCP's FEC under packet loss",
		UsageText: "dcp-soak\ndcp-soak --packets 20000 --size 1200 --fec 3 --loss 15% --seed 7 --report soak.json",
		Description: `Sends numbered packets through UDP on loopback, loses datagrams at random, and compares
every byte that comes out. The verdict fails, with exit status 1, on a wrong, repeated or
misordered packet, or on a recoverable one that was not delivered.`,
		Flags: []cli.Flag{
			command.Flag("packets", "send `N` packets (default: 5000)", &config.Packets, command.Int(1, math.MaxInt64)),
			command.Flag("size", "make each AF packet `BYTES` long (default: 5084)", &config.Size, command.Bytes(gen.MinTestSize, pft.DefaultMaxPacket)),
			command.Flag("fec", "survive `M` lost fragments a packet: 0 to 9, or sp (default: 2)", &config.FEC, parseFEC),
			command.Flag("loss", "lose `P%` of the datagrams (default: 5%)", &config.Loss, quantity.Percent),
			command.Flag("seed", "choose the data and the damage by `S` (default: 1)", &config.Seed, command.Int(0, math.MaxInt64)),
			command.Flag("max-loss", "also fail if more than `P%` of the packets are lost", &config.MaxLoss, quantity.Percent),
			command.ReportFlag(&reportPath),
			command.VersionFlag(),
		},
		Action: func(c *cli.Context) error {
			if c.Bool("version") {
				return command.PrintVersion(c, profiles.A, pft.DefaultMaxPacket)
			}
			return run(c, config, reportPath)
		},
	}, os.Args))
}

func run(c *cli.Context, config soak.Config, reportPath string) error {
	out := console.New(os.Stderr, slog.LevelInfo)
	report, err := soak.Run(c.Context, config, out)
	out.Flush()
	if err != nil {
		return err
	}
	text := os.Stdout
	if reportPath == "-" {
		text = os.Stderr
	}
	_, err = fmt.Fprint(text, report)
	if !report.Passed() {
		err = errors.New(report.Reason)
	}
	return errors.Join(err, command.WriteReport(reportPath, report))
}

func parseFEC(text string) (string, error) {
	if strings.EqualFold(strings.TrimSpace(text), "sp") {
		return "sp", nil
	}
	strength, err := quantity.Int(text, 0, int64(pft.MaxFEC))
	return strconv.FormatInt(strength, 10), err
}
