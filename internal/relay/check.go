package relay

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/internal/console"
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
		errs = append(errs, dcp.SenderConfig{Profile: j.Profile}.Check(a))
		if a.Kind() == transport.File && a.Path() == "-" && console.IsTerminal(os.Stdout) {
			errs = append(errs, command.Usage("standard output is a terminal: redirect it, or use -o jsonl:- for text"))
		}
	}
	return errors.Join(append(errs, j.checkOverlap())...)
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
	for _, a := range slices.Concat(j.Inputs, j.Outputs) {
		for _, warning := range a.Warnings() {
			errs = append(errs, fmt.Errorf("%w %q: %s", transport.ErrAddress, a, warning))
		}
	}
	return errors.Join(errs...)
}

// A use is a file that the job reads or writes.
type use struct {
	role, path string
	writes     bool
	info       os.FileInfo // nil if the file does not exist
}

func newUse(role, path string, writes bool) use {
	u := use{role: role, path: path, writes: writes}
	switch {
	case path != "-":
		u.info, _ = os.Stat(path)
	case writes:
		u.info, _ = os.Stdout.Stat()
	default:
		u.info, _ = os.Stdin.Stat()
	}
	return u
}

func (u use) collides(other use) bool {
	switch {
	case u.path == "-" && other.path == "-" && u.writes == other.writes:
		return true // one stream cannot serve two
	case !u.writes && !other.writes:
		return false
	case u.info != nil && other.info != nil:
		// Devices such as /dev/null, terminals and sockets can be shared.
		return os.SameFile(u.info, other.info) && (u.info.Mode().IsRegular() || u.info.Mode()&os.ModeNamedPipe != 0)
	default:
		return u.info == nil && other.info == nil && futurePath(u.path) == futurePath(other.path)
	}
}

// futurePath is where a file that does not exist yet would be.
func futurePath(path string) string {
	dir, _ := filepath.Abs(filepath.Dir(path))
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	return filepath.Join(dir, filepath.Base(path))
}

// checkOverlap compares the files themselves, so that links, other spellings and
// redirections do not hide an output that would overwrite an input.
func (j Job) checkOverlap() error {
	var uses []use
	for _, a := range j.Inputs {
		uses = append(uses, newUse("input", a.Path(), false))
	}
	for _, a := range j.Outputs {
		uses = append(uses, newUse("output", a.Path(), true))
	}
	uses = slices.DeleteFunc(append(uses, newUse("report", j.Report, true)), func(u use) bool { return u.path == "" })
	for i, later := range uses {
		for _, earlier := range uses[:i] {
			if later.collides(earlier) {
				return command.Usage(fmt.Sprintf("the %s %q would overwrite or share the %s %q: they are the same file", later.role, later.path, earlier.role, earlier.path))
			}
		}
	}
	return nil
}
