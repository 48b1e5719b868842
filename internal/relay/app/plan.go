package app

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
)

// loadPlan opens no endpoint. reportPath is where the process will write its report. The
// streams may have closed endpoints.
func loadPlan(path, reportPath string) (service.Plan, *config.File, error) {
	file, err := config.Read(path)
	if err != nil {
		return service.Plan{}, nil, err
	}
	p := service.Plan{Path: path, Digest: file.Digest}
	p.Options, err = readOptions(&file.Process)
	errs := []error{err}
	uses := append(reportFile(reportPath), claim.Path("config file", path, claim.Input))
	for _, section := range file.Streams {
		stream, err := source{name: section.Name, given: section.Texts, lasting: true, blame: section.BlameKey}.plan()
		job := stream.Job
		errs = append(errs, err, section.Blame(sharedSigner(job, p.Streams)))
		p.Warnings = errors.Join(p.Warnings, section.Blame(warnings(job)), section.Blame(service.SharedPorts(job, p.Streams)))
		p.Streams = append(p.Streams, stream)
		uses = append(uses, job.Files()...)
	}
	if err := errors.Join(errs...); err != nil {
		return p, file, err
	}
	// Any number of streams can print, since their lines are named.
	if slices.ContainsFunc(p.Streams, func(s service.StreamPlan) bool { return s.Job.Prints() && s.Job.StdoutUser() == "" }) {
		uses = append(uses, claim.Path("dump or analysis", "-", claim.Output))
	}
	return p, file, checkOverlap(uses)
}

func readOptions(section *config.Section) (_ settings.Process, errs error) {
	options, mistakes := settings.ProcessKeys.Read(section.Texts)
	for _, m := range mistakes {
		if _, ofStream := settings.StreamKeys.Key(m.Key); ofStream {
			m.Err = fmt.Errorf("%s belongs to a stream: put it below a [stream.NAME]", m.Key)
		}
		errs = errors.Join(errs, section.BlameKey(m.Key, m.Err))
	}
	return options, errs
}

func reportFile(path string) []claim.File {
	if path == "" {
		return nil
	}
	return []claim.File{claim.Path("report", path, claim.Output)}
}
