package relay

import (
	"errors"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/pkg/dcp"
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
		if !a.IsLink() || a.Kind() == transport.Serial {
			return fmt.Errorf("the input %s is not on the network, and cannot be handed over", a)
		}
	}
	for _, a := range j.Outputs {
		if a.Kind() == transport.Serial || a.Kind() == transport.File && a.Live(false) && a.Path() != "-" {
			return fmt.Errorf("the output %s is a device or a named pipe, and cannot be handed over", a)
		}
	}
	return nil
}

func (j *Job) noteKey(part string) string { return part + " of " + j.Name }

func (j *Job) succession() *dcp.Succession {
	s, _ := handover.Recall[*dcp.Succession](j.noteKey("receiver"))
	return s
}

// leave is for after the last packet.
func (r *Run) leave() {
	if s := r.receiver.Succession(); s != nil {
		handover.Note(r.Job().noteKey("receiver"), s)
	}
}
