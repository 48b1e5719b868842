package app

import (
	"errors"
	"os/exec"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
)

// A planner checks the streams that come through the control API.
type planner struct {
	// guarded are the files of the process, which no stream may write. Otherwise the API
	// could replace its own token, or the program that alarms run.
	guarded []claim.File
	state   string
}

func newPlanner(o settings.Process, configPath, reportPath string) planner {
	p := planner{guarded: reportFile(reportPath), state: o.State}
	program, _ := exec.LookPath(o.OnAlarm) // one that is missing is guarded by its name
	for _, path := range []string{configPath, o.Control, o.HubToken, o.OnAlarm, program, o.StatusCert, o.StatusKey} {
		if path != "" {
			p.guarded = append(p.guarded, claim.Path("file of the process", path, claim.Input))
		}
	}
	return p
}

func (p planner) Change(name string, given, old schema.Texts, others []service.StreamPlan) (service.StreamPlan, error) {
	if err := errors.Join(config.CheckStream(name, len(others)), checkYard(given, old, p.state)); err != nil {
		return service.StreamPlan{}, err
	}
	wanted, err := source{name: name, given: given, lasting: true}.wholePlan()
	if err != nil {
		return wanted, err
	}
	uses := slices.Concat(p.guarded, wanted.Job.Files())
	for _, other := range others {
		uses = append(uses, other.Job.Files()...)
	}
	return wanted, errors.Join(warnings(wanted.Job), service.SharedPorts(wanted.Job, others), sharedSigner(wanted.Job, others), checkOverlap(uses))
}

func (p planner) Restore(name string, given schema.Texts) (service.StreamPlan, error) {
	if err := config.CheckStream(name, 0); err != nil {
		return service.StreamPlan{}, err
	}
	wanted, err := source{name: name, given: given, lasting: true}.plan()
	if err != nil {
		return wanted, err
	}
	return wanted, checkOverlap(slices.Concat(p.guarded, wanted.Job.Files()))
}
