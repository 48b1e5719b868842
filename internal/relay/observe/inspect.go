// Package observe has what looks at a run without changing it: the tap, the dump, the
// analysis and the check of test packets. Each is a relay.Observer.
package observe

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/internal/relay"
)

// Inspection is the flags that look into the stream.
type Inspection struct {
	dump            dumpKind
	analyze, asJSON bool
	fitForAir       bool
}

// A dumpKind is the value of --dump, which may be left out.
type dumpKind string

const (
	dumpPackets   dumpKind = "packets"
	dumpFragments dumpKind = "fragments"
	dumpTags      dumpKind = "tags"
)

func (k *dumpKind) IsBoolFlag() bool { return true }
func (k *dumpKind) String() string   { return "" }

func (k *dumpKind) Set(text string) error {
	switch kind := dumpKind(strings.ToLower(strings.TrimSpace(text))); kind {
	case "true":
		*k = dumpPackets
	case "false":
		*k = ""
	case dumpPackets, dumpFragments, dumpTags:
		*k = kind
	default:
		return errors.New("choose packets, fragments or tags, and add --json for JSON Lines")
	}
	return nil
}

// Flags returns the flags, which write to o.
func (o *Inspection) Flags() []cli.Flag {
	return []cli.Flag{
		command.BareFlag{GenericFlag: &cli.GenericFlag{Name: "dump", Value: &o.dump, Usage: "print a line for each packet; --dump=fragments for each fragment, --dump=tags with the decoded items"}},
		&cli.BoolFlag{Name: "analyze", Destination: &o.analyze, Usage: "end with a verdict on the stream, and exit 1 on loss or a breach of the standard", DisableDefaultText: true},
		&cli.BoolFlag{Name: "fit-for-air", Destination: &o.fitForAir, Usage: "--analyze, and exit 1 also if a transmitter cannot use the feed", DisableDefaultText: true},
		&cli.BoolFlag{Name: "json", Destination: &o.asJSON, Usage: "print --dump and --analyze as JSON Lines", DisableDefaultText: true},
	}
}

func (o *Inspection) analyzes() bool { return o.analyze || o.fitForAir }

// Apply adds the observers that the flags ask for.
func (o *Inspection) Apply(j *relay.Job) {
	if o.dump != "" {
		j.Observers = append(j.Observers, o.openDump)
		j.Inspects, j.Prints = true, true
		j.NoStatusLine = console.IsTerminal(os.Stdout)
	}
	if o.analyzes() {
		j.Observers = append(j.Observers, o.openAnalysis)
		j.Inspects, j.Prints, j.FixedInputs = true, true, true
	}
}

// Check reports what does not go with the rest of the job.
func (o *Inspection) Check(j relay.Job) error {
	if o.asJSON && o.dump == "" && !o.analyzes() {
		return command.Usage("--json goes with --dump or --analyze; for the packets themselves use -o jsonl:-")
	}
	if o.analyzes() && j.Replay.Loop {
		return command.Usage("--analyze judges a recording once: leave out --loop, or analyze where the loop is received")
	}
	if o.dump == "" {
		return nil
	}
	if user := j.StdoutUser(); user != "" {
		return command.Usage("--dump prints to standard output, and so does " + user + ": send that to a file")
	}
	// The dump of a file that is appended to that file would never end.
	for _, a := range j.Inputs {
		if a.Path() != "" && claim.Address("input", a, claim.Input).Collides(claim.Path("dump", "-", claim.Output)) {
			return command.Usage(fmt.Sprintf("--dump would write into the input %q", a))
		}
	}
	return nil
}

// named puts the name of a config file's stream on every line, since all share
// standard output.
func (o *Inspection) named(name string, lines []byte) (named []byte) {
	if name == "" {
		return lines
	}
	for line := range bytes.Lines(lines) {
		if o.asJSON { // a name holds nothing that JSON must escape
			named = dump.AppendASCII(named, fmt.Appendf(nil, `{"stream":"%s",%s`, name, line[1:len(line)-1]))
		} else {
			named = fmt.Appendf(named, "[%s] %s", name, line)
		}
	}
	return named
}
