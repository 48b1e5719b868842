package relay

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/inspect/analyze"
	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// inspection is the flags that look into the stream.
type inspection struct {
	dump            dumpKind
	analyze, asJSON bool
	// analysis is the verdict, once the job has ended.
	analysis *analyze.Report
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

// A bareFlag shows in the help without a value, since one must follow an equals sign.
type bareFlag struct{ *cli.GenericFlag }

func (f bareFlag) TakesValue() bool { return false }
func (f bareFlag) String() string   { return cli.FlagStringer(f) }

func (o *inspection) flags() []cli.Flag {
	return []cli.Flag{
		bareFlag{&cli.GenericFlag{Name: "dump", Value: &o.dump, Usage: "print a line for each packet; --dump=fragments for each fragment, --dump=tags with the decoded items"}},
		&cli.BoolFlag{Name: "analyze", Destination: &o.analyze, Usage: "end with a verdict on the stream, and exit 1 on loss or a breach of the standard", DisableDefaultText: true},
		&cli.BoolFlag{Name: "json", Destination: &o.asJSON, Usage: "print --dump and --analyze as JSON Lines", DisableDefaultText: true},
	}
}

// inspecting reports whether the job has a purpose without any output.
func (o *inspection) inspecting() bool { return o.dump != "" || o.analyze }

func (o *inspection) dumpsToTerminal() bool { return o.dump != "" && console.IsTerminal(os.Stdout) }

// stdoutUser names what else the job writes to standard output, if anything.
func (j Job) stdoutUser() string {
	stdout := claim.Path("dump", "-", claim.Output)
	for _, a := range j.Outputs {
		if a.Path() != "" && claim.Path("output", a.Path(), claim.Output).Collides(stdout) {
			return fmt.Sprintf("the output %q", a)
		}
	}
	if j.Report != "" && claim.Path("report", j.Report, claim.Output).Collides(stdout) {
		return "--report"
	}
	return ""
}

func (j Job) checkInspection() error {
	if j.asJSON && !j.inspecting() {
		return command.Usage("--json goes with --dump or --analyze; for the packets themselves use -o jsonl:-")
	}
	if j.analyze && j.Loop {
		return command.Usage("--analyze judges a recording once: leave out --loop, or analyze where the loop is received")
	}
	if j.dump == "" {
		return nil
	}
	if user := j.stdoutUser(); user != "" {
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
func (j Job) named(lines []byte) (named []byte) {
	if j.name == "" {
		return lines
	}
	for line := range bytes.Lines(lines) {
		if j.asJSON { // a name holds nothing that JSON must escape
			named = dump.AppendASCII(named, fmt.Appendf(nil, `{"stream":"%s",%s`, j.name, line[1:len(line)-1]))
		} else {
			named = fmt.Appendf(named, "[%s] %s", j.name, line)
		}
	}
	return named
}

func (r *run) openInspection() error {
	if r.dump != "" {
		r.observers = append(r.observers, r.newDump())
	}
	if r.analyze {
		r.observers = append(r.observers, r.newAnalysis())
	}
	return nil
}

func (r *run) newDump() observer {
	out := newPrinter(r.ending.asked, os.Stdout, r.drops() || r.liveLink(), r.console.Log)
	var lines []byte
	var timed atomic.Bool // a file without times gets made-up ones, which are not shown
	packets, fragments := dump.Packets{Tags: r.dump == dumpTags, JSON: r.asJSON}, dump.Fragments{JSON: r.asJSON, Limit: r.Count}
	live := r.liveInput()
	return observer{
		units: func(input int, units []transport.Unit) {
			for _, u := range units {
				timed.Store(live || !u.Time.IsZero())
				if r.dump != dumpFragments {
					return
				}
				lines = fragments.Append(lines[:0], dump.Unit{Input: input, Time: u.Time, Peer: u.Peer, Bytes: u.Bytes})
				out.print(r.named(lines))
			}
		},
		packet: func(p dcp.Packet) error {
			if r.dump != dumpFragments {
				shown := dump.Packet{Packet: p.Packet, Address: p.Address, LostBefore: p.LostBefore}
				if timed.Load() {
					shown.Time = p.Time
				}
				lines = packets.Append(lines[:0], shown)
				out.print(r.named(lines))
			}
			if len(r.Outputs) > 0 || r.analyze {
				return nil // the rest of the job goes on without its dump
			}
			return out.ended()
		},
		finish: out.close,
	}
}

func (r *run) newAnalysis() observer {
	var inputs []analyze.Input
	for _, a := range r.Inputs {
		inputs = append(inputs, analyze.Input{Address: a.String(), Filter: a.Filter()})
	}
	analyzer := analyze.New(inputs, r.Count)
	// A pipe's packets have the time of day, while its units have that of a recording, or none.
	piped := slices.ContainsFunc(r.Inputs, isPipe)
	queue := newUnitQueue(analyzer)
	return observer{
		units: queue.add,
		packet: func(p dcp.Packet) error {
			if piped {
				p.Time = time.Time{}
			}
			analyzer.Packet(analyze.Packet{Packet: p.Packet, Time: p.Time, Address: p.Address, LostBefore: p.LostBefore})
			return nil
		},
		finish: func() error {
			queue.close()
			if !r.opened.Load() {
				return nil // the job never started
			}
			stats := r.receiver.Stats()
			totals := analyze.Totals{Repaired: stats.Repaired, Duplicate: stats.Duplicate, Late: stats.Late, Foreign: stats.Foreign}
			for _, in := range stats.Inputs {
				totals.Faults = append(totals.Faults, in.Faults)
			}
			r.analysis = analyzer.Finish(totals)
			err := r.printVerdict()
			if r.analysis.Reason != "" {
				err = errors.Join(fmt.Errorf("--analyze: %s", r.analysis.Reason), err)
			}
			return err
		},
	}
}

func (r *run) printVerdict() error {
	text := []byte(r.analysis.Text())
	if r.asJSON {
		line, err := json.Marshal(struct {
			Kind string `json:"kind"`
			*analyze.Report
		}{"analysis", r.analysis})
		if err != nil {
			return err
		}
		text = dump.AppendASCII(nil, line)
	}
	r.console.Flush()
	dst := os.Stdout
	if r.stdoutUser() != "" {
		dst = os.Stderr
	}
	err := command.Print(r.ending.asked, dst, string(r.named(text)))
	if err != nil && !readerLeft(err) {
		return fmt.Errorf("--analyze: %w", err)
	}
	return nil
}
