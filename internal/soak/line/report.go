package line

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/legacy/iec"
	"github.com/dcp/dcp/pkg/pft"
)

type settings struct {
	ErrorRate   float64 `json:"ber"`
	Bitrate     int64   `json:"bitrate"`
	Frame       int     `json:"frame"`
	Size        int     `json:"size"`
	MaxFragment int     `json:"maxpaklen"`
	Packets     int64   `json:"packets"`
	Seed        int64   `json:"seed"`
}

func (s settings) fragmenting(fec pft.FEC) pft.Config {
	return pft.Config{FEC: fec, MTU: s.MaxFragment}
}

type report struct {
	settings
	// Framings is cut short if the run is interrupted.
	Framings []row `json:"framings"`
}

type row struct {
	Framing    framing.Kind `json:"framing"`
	ByteBits   int          `json:"bits_per_byte"`
	Frame      int          `json:"frame"`
	Efficiency float64      `json:"efficiency"`
	Residual   float64      `json:"residual_error_rate"`
	MeanTime   float64      `json:"seconds_between_undetected_errors"`
	Class      iec.Class    `json:"class"`
	Trials     []trial      `json:"fec"`
}

func compare(ctx context.Context, s settings) (report, error) {
	r := report{settings: s, Framings: []row{}}
	for _, kind := range framing.Kinds {
		l := newLine(kind, s.Frame)
		figures, class := l.theory(s.ErrorRate)
		next := row{
			Framing: kind, ByteBits: l.byteBits, Frame: l.frame, Efficiency: figures.Efficiency,
			Residual: figures.Residual, MeanTime: figures.MeanSeconds(float64(s.Bitrate)), Class: class,
		}
		for fec := range pft.MaxFEC + 1 {
			t, err := l.try(ctx, s, fec)
			if err != nil || ctx.Err() != nil {
				return r, err
			}
			next.Trials = append(next.Trials, t)
		}
		r.Framings = append(r.Framings, next)
	}
	return r, nil
}

func (r report) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	write := func(format string, args ...any) { _, _ = fmt.Fprintf(table, format, args...) } // to memory
	write("Bit error rate %g at %d bit/s, frames of up to %d bytes.\n", r.ErrorRate, r.Bitrate, r.Frame)
	write("On the right: %% delivered of %d packets of %d bytes, for each fec.\n\n", r.Packets, r.Size)
	write("framing\tbits\tefficiency\tresidual\tundetected every\tclass")
	for fec := range pft.MaxFEC + 1 {
		write("\t%5d", fec)
	}
	var wrong int64
	for _, row := range r.Framings {
		write("\n%s\t%d\t%.3f\t%.1e\t%s\t%s", row.Framing, row.ByteBits, row.Efficiency, row.Residual, roughTime(row.MeanTime), row.Class)
		for _, t := range row.Trials {
			// Rounded down, so that 100.0 means all.
			write("\t%5.1f", float64(1000*t.Delivered/r.Packets)/10)
			wrong += t.Wrong
		}
	}
	write("\n\nbits: line bits for each byte; 8 is a synchronous line, and a serial port adds 2 to that.\n")
	write("residual, undetected, class: of the line code alone. Wrong packets that also passed DCP's checks: %d.\n", wrong)
	_ = table.Flush() // to memory
	return text.String()
}

func roughTime(seconds float64) string {
	for _, unit := range []struct {
		name    string
		seconds float64
	}{{"years", 365.25 * 86400}, {"days", 86400}, {"h", 3600}, {"min", 60}} {
		if seconds >= 2*unit.seconds {
			return fmt.Sprintf("%.3g %s", seconds/unit.seconds, unit.name)
		}
	}
	return fmt.Sprintf("%.3g s", seconds)
}
