package observe

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/inspect/analyze"
	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/monitor/incident"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// Analyze ends with a verdict.
func Analyze(r *relay.Run, j *relay.Job) (relay.Hooks, error) {
	var inputs []analyze.Input
	for _, a := range j.Inputs {
		inputs = append(inputs, analyze.Input{Address: a.String(), Filter: address.Of(a).Filter()})
	}
	analyzer := analyze.New(inputs, j.Count)
	analyzer.Expect(j.Expect)
	// A pipe's packets have the time of day, while its units have that of a recording, or none.
	piped := j.Piped()
	var verdict atomic.Pointer[analyze.Report]
	queue := newUnitQueue(analyzer)
	silence := watchSilence(r)
	return relay.Hooks{
		Units: func(input int, units []transport.Unit) {
			if input < len(inputs) { // a change that adds an input is about to replace this part
				queue.add(input, units)
			}
		},
		Report: func(s *report.Stream) { s.Analysis = verdict.Load() },
		Packet: func(p dcp.Packet) error {
			silence.add(p.Time)
			if piped {
				p.Time = time.Time{}
			}
			analyzer.Packet(analyze.Packet{Packet: p.Packet, Time: p.Time, Address: p.Address, LostBefore: p.LostBefore})
			return nil
		},
		Abandon: queue.close,
		Finish: func() error {
			queue.close()
			if !r.Opened() {
				return nil // the job never started
			}
			stats := r.Stats()
			totals := analyze.Totals{Repaired: stats.Repaired, Duplicate: stats.Duplicate, Late: stats.Late, Foreign: stats.Foreign}
			totals.Excerpt = j.Count != 0 || j.For != 0 && !j.LiveInput() || j.From != dcp.Moment{} || j.To != dcp.Moment{}
			for _, in := range stats.Inputs {
				totals.Faults = append(totals.Faults, in.Faults)
				framed := func(a transport.Address) bool { return address.Of(a).Framed() }
				if !j.LiveLink() && !slices.ContainsFunc(j.Inputs, framed) { // a line code's idle bytes are no damage
					totals.Skipped = append(totals.Skipped, in.SkippedBytes)
				}
			}
			totals.Silence = silence.judge()
			for _, a := range j.Inputs {
				if !totals.Excerpt {
					totals.Silence = max(totals.Silence, incident.Silence(a))
				}
			}
			analysis := analyzer.Finish(totals)
			flag := "--analyze"
			if j.FitForAir {
				flag = "--fit-for-air"
				analysis.RequireFit()
			}
			verdict.Store(analysis)
			err := printVerdict(r, j, analysis)
			if analysis.Reason != "" {
				err = errors.Join(fmt.Errorf("%s: %s", flag, analysis.Reason), err)
			}
			return err
		},
	}, nil
}

func printVerdict(r *relay.Run, j *relay.Job, analysis *analyze.Report) error {
	text := []byte(analysis.Text())
	signers := r.Report().Signers
	for _, signer := range signers {
		text = fmt.Appendf(text, "%s\n", signer)
	}
	err := printResult(r, j, text, struct {
		Kind string `json:"kind"`
		*analyze.Report
		Signers []report.Signer `json:"signers,omitempty"`
	}{"analysis", analysis, signers})
	if err != nil {
		return fmt.Errorf("--analyze: %w", err)
	}
	return nil
}

// printResult prints what a job ends with: the text or, under --json, the object.
func printResult[T any](r *relay.Run, j *relay.Job, text []byte, object T) error {
	if j.JSON {
		line, err := json.Marshal(object)
		if err != nil {
			return err
		}
		text = dump.AppendASCII(nil, line)
	}
	r.Console.Flush()
	dst := os.Stdout
	if j.StdoutUser() != "" {
		dst = os.Stderr
	}
	if err := command.Print(r.Ending.Asked, dst, string(named(j, text))); err != nil && !readerLeft(err) {
		return err
	}
	return nil
}
