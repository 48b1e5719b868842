package app

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// validate reports what is wrong with the job. It opens nothing.
func validate(j relay.Job, groups []group) error {
	if len(j.Inputs) > relay.MaxEndpoints || len(j.Outputs) > relay.MaxEndpoints {
		return command.Usage(fmt.Sprintf("the limit is %d inputs and %[1]d outputs", relay.MaxEndpoints))
	}
	var errs []error
	for _, g := range groups {
		errs = append(errs, g.Check(j))
	}
	for _, a := range j.Inputs {
		errs = append(errs, checkInput(j, a))
	}
	for _, a := range j.Outputs {
		errs = append(errs, checkOutput(j, a))
	}
	return errors.Join(append(errs, checkOverlap(j.Files()))...)
}

func checkTerminal(output transport.Address) error {
	if output.Kind() == transport.File && output.Path() == "-" && console.IsTerminal(os.Stdout) {
		return command.Usage("standard output is a terminal: redirect it, or use -o jsonl:- for text")
	}
	return nil
}

func checkOutput(j relay.Job, a transport.Address) error {
	return errors.Join(dcp.SenderConfig{Profile: j.Profile}.Check(a), checkTerminal(a), a.CheckCredentials())
}

func checkInput(j relay.Job, a transport.Address) error {
	var open error
	if j.Keys.Trust.Keys == nil {
		open = a.CheckSenders()
	}
	if a.Kind() != transport.Generator {
		return errors.Join(a.CheckInput(), a.CheckCredentials(), open)
	}
	// A generator touches nothing, and knows the size of its packets.
	in, err := transport.OpenInput(a, transport.InputOptions{MaxPacket: j.MaxPacket})
	if err != nil {
		return err
	}
	return in.Close()
}

// warnings returns an error if any address has a parameter that is ignored.
func warnings(j relay.Job) error {
	var errs []error
	for _, a := range slices.Concat(j.Inputs, j.Outputs, []transport.Address{j.Tap}) {
		for _, warning := range a.Warnings() {
			errs = append(errs, fmt.Errorf("%w %q: %s", transport.ErrAddress, a, warning))
		}
	}
	return errors.Join(errs...)
}

// checkOverwrites refuses outputs whose names are those of other programs' files.
func checkOverwrites(outputs ...transport.Address) (errs error) {
	for _, a := range outputs {
		errs = errors.Join(errs, a.CheckOverwrite())
	}
	return errs
}

// advice returns what is valid but seldom meant.
func advice(j relay.Job) (notes []string) {
	for _, a := range slices.Concat(j.Inputs, j.Outputs) {
		if note := a.Advice(); note != "" {
			notes = append(notes, note)
		}
	}
	if j.Timing.Release && j.Timing.Offset > 0 {
		notes = append(notes, fmt.Sprintf("release is %v, so each frame leaves after its time on air; for a modulator write -%[1]v", j.Timing.Offset))
	}
	return notes
}

func checkOverlap(files []claim.File) error {
	if err := claim.CheckFiles(files); err != nil {
		return command.Usage(err.Error())
	}
	return nil
}
