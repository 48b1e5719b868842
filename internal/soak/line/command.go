// Package line is dcp-soak line, which compares the framings on a noisy
// serial line: by the formulas of IEC 60870-5-1, and by sending DCP through each.
//
// The FT rows follow annex B, which assumes the idle rule after an error. Those for HDLC and the
// iterative code are estimates, which count the errors that move a frame's limits. Tests hold
// them to within a factor of 3 of what the decoders pass. When nearly every frame is damaged,
// the estimate for synchronous HDLC is several times too high.
package line

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	minErrorRate, maxErrorRate = 1e-15, 0.1
	maxSize                    = 64 << 10
	// maxFrame is what FT1.2, FT2 and FT3 hold.
	maxFrame = 255
)

// Command returns the subcommand.
func Command() *cli.Command {
	s := settings{ErrorRate: 1e-4, Bitrate: 115200, Frame: 127, Size: 1200, Packets: 200, Seed: 1}
	var reportPath string
	return &cli.Command{
		Name:      "line",
		Usage:     "compare the framings on a noisy serial line",
		UsageText: "dcp-soak line\ndcp-soak line --ber 1e-3 --bitrate 9600 --size 500 --frame 64 --report line.json",
		Description: `Gives each framing's efficiency, residual error rate, mean time between undetected errors
and integrity class (IEC 60870-5-1). Then it sends DCP through each on a simulated line, and
gives the share of packets delivered for each fec. It opens no port.`,
		Flags: []cli.Flag{
			command.Flag("ber", "invert each line bit with the chance `P`, as 1e-5 or 0.001% (default: 1e-4)", &s.ErrorRate, parseErrorRate),
			command.Flag("bitrate", "run the line at `N` bit/s (default: 115200)", &s.Bitrate, command.Int(1, math.MaxInt32)),
			command.Flag("frame", "put up to `BYTES` in a frame, as framesize= does (default: 127)", &s.Frame, command.Bytes(framing.MinPiece, maxFrame)),
			command.Flag("size", "make each AF packet `BYTES` long (default: 1200)", &s.Size, command.Bytes(gen.MinTestSize, maxSize)),
			command.Flag("maxpaklen", "cut fragments of up to `BYTES` (default: no limit)", &s.MaxFragment, command.Bytes(0, maxSize)),
			command.Flag("packets", "send `N` packets for each framing and fec (default: 200)", &s.Packets, command.Int(1, math.MaxInt32)),
			command.Flag("seed", "choose the data and the damage by `S` (default: 1)", &s.Seed, command.Int(0, math.MaxInt64)),
			command.ReportFlag(&reportPath),
		},
		Action: func(ctx context.Context, c *cli.Command) error {
			if err := s.fragmenting(1).Validate(); err != nil {
				return command.Usage("--maxpaklen: " + err.Error())
			}
			r, err := compare(ctx, s)
			if err != nil {
				return err
			}
			text := c.Writer
			if reportPath == "-" {
				text = os.Stderr
			}
			err = command.Print(ctx, text, fmt.Sprint(r))
			return errors.Join(err, command.WriteReport(ctx, reportPath, r))
		},
	}
}

func parseErrorRate(text string) (float64, error) {
	rate, err := quantity.Float(text, 0, 1)
	if strings.Contains(text, "%") {
		rate, err = quantity.Percent(text)
	}
	if err != nil || rate < minErrorRate || rate > maxErrorRate {
		return 0, fmt.Errorf("%q is not a bit error rate from %g to %g, such as 1e-5 or 0.001%%", text, minErrorRate, maxErrorRate)
	}
	return rate, nil
}
