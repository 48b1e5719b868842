package relay

import (
	"errors"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/pkg/transport"
)

// A plan is a config file that has passed every check.
type plan struct {
	path     string
	options  processOptions
	streams  []streamPlan
	warnings error // which fail only --check
}

type streamPlan struct {
	name string
	job  Job
	// settings spells all its keys but in and out.
	settings string
}

// loadPlan opens no endpoint. reportPath is where the process will write its report.
func loadPlan(path, reportPath string) (plan, error) {
	file, err := config.Read(path)
	if err != nil {
		return plan{}, err
	}
	p := plan{path: path}
	errs := []error{file.Process.Apply(p.options.flags(), new(call).flags(End{}, asGiven))}
	uses := append(Job{Report: reportPath}.Files(), claim.Path("config file", path, claim.Input))
	for _, section := range file.Streams {
		job, err := jobOf(section)
		errs, p.warnings = append(errs, err), errors.Join(p.warnings, section.Blame(job.Warnings()), section.Blame(sharedPorts(job, p.streams)))
		p.streams = append(p.streams, streamPlan{section.Name, job, section.Text("in", "out")})
		uses = append(uses, job.Files()...)
	}
	if err := errors.Join(errs...); err != nil {
		return plan{}, err
	}
	// Any number of streams can print, since their lines are named.
	if slices.ContainsFunc(p.streams, func(s streamPlan) bool { return s.job.inspecting() && s.job.stdoutUser() == "" }) {
		uses = append(uses, claim.Path("dump or analysis", "-", claim.Output))
	}
	return p, checkOverlap(uses)
}

func jobOf(section *config.Section) (Job, error) {
	// An address is parsed here too, so that its error has its own line.
	parses := func(text string) (string, error) {
		_, err := transport.ParseAddress(text)
		return text, err
	}
	var given call
	if err := section.Apply(given.flags(End{}, parses), new(processOptions).flags()); err != nil {
		return Job{}, err
	}
	if len(given.inputs) == 0 {
		return Job{}, section.Blame(errors.New(`the stream has no input: add in = "ADDRESS"`))
	}
	job, err := given.job()
	job.name, job.lasting = section.Name, true
	return job, section.Blame(err)
}

func (p streamPlan) equal(other streamPlan) bool {
	return p.settings == other.settings && sameAddresses(p.job.Inputs, other.job.Inputs) && sameAddresses(p.job.Outputs, other.job.Outputs)
}

func sameAddresses(a, b []transport.Address) bool {
	return slices.EqualFunc(a, b, func(x, y transport.Address) bool { return x.String() == y.String() })
}

// canBecome reports whether a run can take the other plan's endpoints as it goes.
func (p streamPlan) canBecome(other streamPlan) bool {
	a, b := p.job, other.job
	if len(b.Inputs) == 0 || p.settings != other.settings || a.senderConfig() != b.senderConfig() {
		return false
	}
	// A tap and an analysis number the inputs when they begin.
	if a.onlyLinksIn() && b.onlyLinksIn() && !a.analyze && a.Tap.Kind() == "" {
		return true
	}
	return sameAddresses(a.Inputs, b.Inputs) && (a.speed() == b.speed() || a.onlyLinksIn())
}
