package app

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/file"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// validate reports settings that do not go together. It opens nothing.
func validate(j *relay.Job) error {
	return errors.Join(checkReplay(j), checkGrid(j), checkInspection(j))
}

func checkGrid(j *relay.Job) error {
	switch {
	case j.Standby != "" && j.LiveInput() && j.Release == nil:
		return command.Usage("with a live input, --standby needs --release, which says when a frame is missing")
	case j.Grid && j.Loop && j.Restamp == nil:
		return command.Usage("--grid lets no timestamp out twice: add --restamp to --loop")
	default:
		return nil
	}
}

func checkReplay(j *relay.Job) error {
	switch c := j.ReplayConfig(); {
	case c.Check(false) != nil:
		return command.Usage("--to must lie after --from")
	case c.Check(j.LiveInput()) != nil:
		return command.Usage("--from, --to, --loop and --restamp are for regular files and generators, but an input is a link or a pipe")
	case j.Interval != 0 && j.GivenSpeed == nil && j.Piped():
		return command.Usage("a pipe is paced only if --speed is given: add --speed 1 to --interval")
	default:
		return nil
	}
}

func checkInspection(j *relay.Job) error {
	switch {
	case j.Expect != 0 && !j.Watched() && !j.Analyzes() && j.Causes()&dcp.SwitchOnUnfit == 0:
		return command.Usage("--expect is for a live feed: to check a file, add --fit-for-air")
	case j.JSON && !j.Prints():
		return command.Usage("--json goes with --dump or --analyze; for the packets themselves use -o jsonl:-")
	case j.Analyzes() && j.Loop:
		return command.Usage("--analyze judges a recording once: leave out --loop, or analyze where the loop is received")
	case j.Compare && j.Loop:
		return command.Usage("--compare reads its inputs once: leave out --loop")
	case j.Dump == "":
		return nil
	case j.StdoutUser() != "":
		return command.Usage("--dump prints to standard output, and so does " + j.StdoutUser() + ": send that to a file")
	}
	// The dump of a file that is appended to that file would never end.
	for _, a := range j.Inputs {
		if address.Of(a).Path() != "" && claim.Address("input", a, claim.Input).Collides(claim.Path("dump", "-", claim.Output)) {
			return command.Usage(fmt.Sprintf("--dump would write into the input %q", a))
		}
	}
	return nil
}

func checkTap(_ *relay.Job, tap transport.Address) error {
	switch config, _ := tap.Fragmenting(); {
	case tap.Kind() != transport.File && tap.Kind() != transport.UDP:
		return command.Usage("--tap takes a file or a udp:// address")
	case config.FEC != pft.NoFEC || config.Address.Present:
		return command.Usage("--tap passes fragments on as they come, so fec, saddr and daddr do not apply")
	default:
		return cmp.Or(tap.CheckOutput(), checkTerminal(tap))
	}
}

// checkRecordings reports files that cannot be written now.
func checkRecordings(j relay.Job) (errs error) {
	for _, a := range slices.Concat(j.Outputs, []transport.Address{j.Tap}) {
		errs = errors.Join(errs, claim.CheckRecording(a))
	}
	return errs
}

func checkReport(path string) error {
	if path == "" {
		return nil
	}
	if _, err := command.ReportPath(path); err != nil {
		return fmt.Errorf("report: %w", err)
	}
	return nil
}

func checkTerminal(output transport.Address) error {
	if output.Kind() == transport.File && address.Of(output).Path() == "-" && console.IsTerminal(os.Stdout) {
		return command.Usage("standard output is a terminal: redirect it, or use -o jsonl:- for text")
	}
	return nil
}

func checkOutput(j *relay.Job, a transport.Address) error {
	return errors.Join(dcp.SenderConfig{Profile: j.Profile}.Check(a), checkTerminal(a))
}

func checkInput(j *relay.Job, a transport.Address) error {
	var open error
	if len(j.TrustPaths) == 0 {
		open = address.Of(a).CheckSenders()
	}
	if a.Kind() != transport.Generator {
		return errors.Join(a.CheckInput(), open)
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
		errs = errors.Join(errs, file.CheckOverwrite(*address.Of(a)))
	}
	return errs
}

// advice returns what is valid but seldom meant.
func advice(j relay.Job) (notes []string) {
	for _, a := range slices.Concat(j.Inputs, j.Outputs) {
		if note := address.Of(a).LatencyHint; note != "" {
			notes = append(notes, note)
		}
	}
	if note := j.ReleaseHint(); note != "" {
		notes = append(notes, note)
	}
	return notes
}

func checkOverlap(files []claim.File) error {
	if err := claim.CheckFiles(files); err != nil {
		return command.Usage(err.Error())
	}
	return nil
}
