package relay

import (
	"errors"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// handoverGrace is how long an output that is behind can hold up the next program.
const handoverGrace = 60 * time.Millisecond

// CheckHandover reports why the next program could not carry on where the job stands.
func (j *Job) CheckHandover() error {
	if j.For != 0 || j.Count != 0 {
		return errors.New("--for and --count would begin again")
	}
	for _, a := range j.Inputs {
		if !address.Of(a).IsLink() || a.Kind() == transport.Serial {
			return fmt.Errorf("the input %s is not on the network, and cannot be handed over", a)
		}
	}
	for _, a := range j.Outputs {
		if a.Kind() == transport.Serial || a.Kind() == transport.File && address.Of(a).Live(false) && address.Of(a).Path() != "-" {
			return fmt.Errorf("the output %s is a device or a named pipe, and cannot be handed over", a)
		}
	}
	return nil
}

func (j *Job) noteKey(part string) string { return part + " of " + j.Name }
