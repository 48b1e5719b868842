package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/transport"
)

// verdictOptions say how a run is judged and reported.
type verdictOptions struct {
	wait              time.Duration
	maxLoss           float64
	json, junit, html string
}

func (o *verdictOptions) flags() []cli.Flag {
	return append([]cli.Flag{
		command.Flag("wait", "the receiver waits `DURATION` for a gap (default: 250ms)", &o.wait, command.Duration(time.Millisecond, time.Minute)),
		command.Flag("max-loss", "also fail if more than `P%` of the packets are lost", &o.maxLoss, quantity.Percent),
	}, o.fileFlags()...)
}

func (o *verdictOptions) fileFlags() []cli.Flag {
	return []cli.Flag{
		command.ReportFlag(&o.json),
		command.Flag("junit", "write the verdict to `FILE` as JUnit XML", &o.junit, command.ReportPath),
		command.Flag("html", "write the report to `FILE` as one page", &o.html, command.ReportPath),
	}
}

// checkFiles refuses reports that would replace an input, or each other.
func checkFiles(reports []string, inputs ...string) error {
	var taken []string
	for _, input := range inputs {
		if a, err := transport.ParseAddress(input); err == nil {
			taken = append(taken, address.Of(a).Path())
		}
	}
	for _, path := range slices.DeleteFunc(reports, func(path string) bool { return path == "" }) {
		if slices.ContainsFunc(taken, func(other string) bool { return sameFile(path, other) }) {
			return command.Usage(fmt.Sprintf("%q is also an input or another report", path))
		}
		taken = append(taken, path)
	}
	return nil
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return a == b || cmp.Or(firstErr, secondErr) == nil && os.SameFile(first, second)
}

func (o *verdictOptions) files() []string { return []string{o.json, o.junit, o.html} }

// A job is a soak or a proxy.
type job interface {
	Run(context.Context) (report.Report, error)
	Status() string
}

// conclude runs a job, and reports on it.
func (o *verdictOptions) conclude(ctx context.Context, out *console.Console, j job) error {
	stop := out.Watch(j.Status)
	r, err := j.Run(ctx)
	stop()
	out.Flush()
	if r.Verdict == "" {
		return err
	}
	if !r.Passed() {
		err = errors.Join(err, errors.New(r.Reason))
	}
	return errors.Join(err, o.publish(ctx, r))
}

// A result is a report in all its forms.
type result interface {
	fmt.Stringer
	WriteJUnit(io.Writer) error
	WriteHTML(io.Writer) error
}

func (o *verdictOptions) publish(ctx context.Context, r result) error {
	return errors.Join(printText(ctx, r, o.files()...), command.WriteReport(ctx, o.json, r),
		command.WriteFile(ctx, o.junit, r.WriteJUnit), command.WriteFile(ctx, o.html, r.WriteHTML))
}

// printText leaves standard output to a report that wants it.
func printText(ctx context.Context, text fmt.Stringer, reports ...string) error {
	file := os.Stdout
	if slices.Contains(reports, "-") {
		file = os.Stderr
	}
	return command.Print(ctx, file, console.Printable(text.String()))
}
