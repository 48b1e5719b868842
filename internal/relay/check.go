package relay

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// maxEndpoints is the most inputs, and the most outputs, of one job.
const maxEndpoints = 64

// Validate reports what is wrong with the job. It opens nothing.
func (j Job) Validate() error {
	if len(j.Inputs) > maxEndpoints || len(j.Outputs) > maxEndpoints {
		return command.Usage(fmt.Sprintf("the limit is %d inputs and %[1]d outputs", maxEndpoints))
	}
	errs := []error{j.checkRedundancy(), j.checkReplay(), j.checkInspection()}
	for _, a := range j.Inputs {
		errs = append(errs, j.checkInput(a))
	}
	for _, a := range j.Outputs {
		errs = append(errs, dcp.SenderConfig{Profile: j.Profile}.Check(a), checkTerminal(a))
	}
	return errors.Join(append(errs, checkOverlap(j.Files()))...)
}

func checkTerminal(output transport.Address) error {
	if output.Kind() == transport.File && output.Path() == "-" && console.IsTerminal(os.Stdout) {
		return command.Usage("standard output is a terminal: redirect it, or use -o jsonl:- for text")
	}
	return nil
}

func (j Job) checkInput(a transport.Address) error {
	if a.Kind() != transport.Generator {
		return a.CheckInput()
	}
	// A generator touches nothing, and knows the size of its packets.
	in, err := transport.OpenInput(a, transport.InputOptions{MaxPacket: j.MaxPacket})
	if err != nil {
		return err
	}
	return in.Close()
}

// Warnings returns an error if any address has a parameter that is ignored.
func (j Job) Warnings() error {
	var errs []error
	for _, a := range slices.Concat(j.Inputs, j.Outputs, []transport.Address{j.Tap}) {
		for _, warning := range a.Warnings() {
			errs = append(errs, fmt.Errorf("%w %q: %s", transport.ErrAddress, a, warning))
		}
	}
	return errors.Join(errs...)
}

func checkOverlap(files []claim.File) error {
	if err := claim.CheckFiles(files); err != nil {
		return command.Usage(err.Error())
	}
	return nil
}
