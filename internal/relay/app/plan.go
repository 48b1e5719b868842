package app

import (
	"errors"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/pkg/transport"
)

// loadPlan opens no endpoint. reportPath is where the process will write its report.
func loadPlan(path, reportPath string, planStream func(*config.Section) (service.StreamPlan, error)) (service.Plan, error) {
	file, err := config.Read(path)
	if err != nil {
		return service.Plan{}, err
	}
	p := service.Plan{Path: path}
	var options processOptions
	errs := []error{file.Process.Apply(options.flags(), new(call).flags(End{}, asGiven))}
	p.Options = options.Options
	uses := append(relay.Job{ReportPath: reportPath}.Files(), claim.Path("config file", path, claim.Input))
	for _, section := range file.Streams {
		stream, err := planStream(section)
		job := stream.Job
		errs, p.Warnings = append(errs, err), errors.Join(p.Warnings, section.Blame(warnings(job)), section.Blame(service.SharedPorts(job, p.Streams)))
		errs = append(errs, section.Blame(sharedSigner(job, p.Streams)))
		p.Streams = append(p.Streams, stream)
		uses = append(uses, job.Files()...)
	}
	if err := errors.Join(errs...); err != nil {
		return p, err
	}
	// Any number of streams can print, since their lines are named.
	if slices.ContainsFunc(p.Streams, func(s service.StreamPlan) bool { return s.Job.Prints && s.Job.StdoutUser() == "" }) {
		uses = append(uses, claim.Path("dump or analysis", "-", claim.Output))
	}
	return p, checkOverlap(uses)
}

// inPlace are the keys that StreamPlan.Settings leaves out.
var inPlace = []string{"in", "out", "sign", "trust", "release", "delay", "late", "wait", "switch-after", "switch-on", "hold"}

func planOf(section *config.Section) (service.StreamPlan, error) {
	job, err := jobOf(section)
	given := control.Settings{}
	for _, setting := range section.Settings {
		given[setting.Key] = append(given[setting.Key], setting.Values...)
	}
	return service.StreamPlan{Name: section.Name, Job: job, Settings: section.Text(inPlace...), Given: given}, err
}

var (
	errNoInput    = errors.New(`the stream has no input: add in = "ADDRESS"`)
	errEmptyTrust = errors.New("trust has an empty list, which would admit anyone: name a file, or leave the key out")
)

func jobOf(section *config.Section) (relay.Job, error) {
	// An address is parsed here too, so that its error has its own line.
	parses := func(text string) (string, error) {
		_, err := transport.ParseAddress(text)
		return text, err
	}
	var given call
	if err := section.Apply(given.flags(End{}, parses), new(processOptions).flags()); err != nil {
		return relay.Job{}, err
	}
	for _, setting := range section.Settings {
		if setting.Key == "trust" && len(setting.Values) == 0 {
			return relay.Job{}, setting.Blame(errEmptyTrust)
		}
	}
	if len(given.inputs) == 0 {
		return relay.Job{}, section.Blame(errNoInput)
	}
	job, err := given.job()
	job.Name, job.Lasting = section.Name, true
	return job, section.Blame(err)
}
