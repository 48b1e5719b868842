package app

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

var (
	errNoInput    = errors.New(`the stream has no input: add in = "ADDRESS"`)
	errEmptyTrust = errors.New("trust has an empty list, which would admit anyone: name a file, or leave the key out")
)

// A source is the settings of one stream, whether from flags, a file or the API.
type source struct {
	name  string
	given schema.Texts
	// lasting is as in relay.Job.
	lasting bool
	// blame, unless nil, says where a key is, or for "" the stream.
	blame func(key string, err error) error
}

// A draft is a plan that is being made.
type draft struct {
	source
	plan service.StreamPlan
}

// wholePlan is plan for those who can refuse: it takes no stream with a closed endpoint.
func (s source) wholePlan() (service.StreamPlan, error) {
	p, err := s.plan()
	return p, errors.Join(p.Closed, err)
}

// plan reads the key files, and opens no endpoint. It closes an endpoint that is at fault, and
// all inputs if a guard is, since at a start an error takes every stream off the air.
func (s source) plan() (service.StreamPlan, error) {
	d := draft{s, service.StreamPlan{Name: s.name, Given: s.given}}
	j := &d.plan.Job
	j.Name, j.Lasting = s.name, s.lasting
	if err := d.readSettings(); err != nil {
		return d.plan, err
	}
	overlap := checkOverlap(j.Files())
	guarded := d.readKeys()
	d.readStandby()
	j.Inputs, d.plan.ClosedInputs = d.keepSound("in", j.Inputs, checkInput)
	var closedOutputs []int
	j.Outputs, closedOutputs = d.keepSound("out", j.Outputs, checkOutput)
	if sound, _ := d.keepSound("tap", []transport.Address{j.Tap}, checkTap); sound == nil {
		j.Tap = transport.Address{}
	}
	// With its link closed, a generator would fill a recording flat out.
	if closedOutputs != nil && j.GivenSpeed == nil && !j.LiveInput() {
		j.GivenSpeed = new(1.0)
	}
	if !guarded || j.Inputs == nil {
		j.Inputs, d.plan.ClosedInputs = nil, nil
		return d.plan, d.at("", overlap)
	}
	j.Parts = partsOf(j)
	return d.plan, d.at("", errors.Join(validate(j), overlap))
}

func (d *draft) at(key string, err error) error {
	if d.blame == nil {
		return err
	}
	return d.blame(key, err)
}

// spell names one of a key's values as its user knows it. Only a job from flags has no name.
func (d *draft) spell(key string, index int) string {
	if d.name == "" {
		key = "--" + key
	}
	if index > 0 {
		key += fmt.Sprintf(" (number %d)", index+1)
	}
	return key
}

func (d *draft) close(key string, err error) {
	d.plan.Closed = errors.Join(d.plan.Closed, d.at(key, err))
}

// closeForNow is for a file that cannot be read.
func (d *draft) closeForNow(key string, err error) {
	d.close(key, err)
	d.plan.Again = d.source.plan
}

// readStandby leaves the stream without a programme that is at fault.
func (d *draft) readStandby() {
	j := &d.plan.Job
	if j.Standby == "" {
		return
	}
	var err error
	j.Programme, err = dcp.LoadStandby(j.Standby)
	if err != nil {
		d.closeForNow("standby", err)
	}
}

func (d *draft) readSettings() (errs error) {
	var mistakes []schema.Mistake
	d.plan.Job.Stream, mistakes = settings.StreamKeys.Read(d.given)
	for _, m := range mistakes {
		_, ofProcess := settings.ProcessKeys.Key(m.Key)
		switch key, _ := settings.StreamKeys.Key(m.Key); {
		case key.IsAddress && m.Index != schema.WholeKey:
			d.close(m.Key, m.Err)
		case ofProcess:
			errs = errors.Join(errs, d.at(m.Key, fmt.Errorf("%s belongs to the whole process: put it above the first [stream.NAME]", m.Key)))
		default:
			errs = errors.Join(errs, d.at(m.Key, m.Err))
		}
	}
	switch j := &d.plan.Job; {
	case errs != nil:
		return errs
	case len(j.Inputs) == 0:
		return d.at("", errNoInput)
	case len(j.Inputs) > relay.MaxEndpoints || len(j.Outputs) > relay.MaxEndpoints:
		return d.at("", command.Usage(fmt.Sprintf("the limit is %d inputs and %[1]d outputs", relay.MaxEndpoints)))
	default:
		return d.at("", settings.StreamKeys.CheckNeeds(j.Stream))
	}
}

// keepSound returns the endpoints that pass, and the places of the others.
func (d *draft) keepSound(key string, all []transport.Address, check func(*relay.Job, transport.Address) error) (sound []transport.Address, closed []int) {
	for i, a := range all {
		if a.Kind() != "" && d.passes(key, i, a, check) {
			sound = append(sound, a)
		} else {
			closed = append(closed, i)
		}
	}
	return slices.Clip(sound), closed
}

func (d *draft) passes(key string, index int, a transport.Address, check func(*relay.Job, transport.Address) error) bool {
	if err := check(&d.plan.Job, a); err != nil {
		d.close(key, fmt.Errorf("%s: %w", d.spell(key, index), err))
		return false
	}
	if err := a.CheckCredentials(); err != nil {
		d.closeForNow(key, fmt.Errorf("%s: %w", d.spell(key, index), err))
		return false
	}
	return true
}
