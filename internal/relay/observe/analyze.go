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
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func (o *Inspection) openAnalysis(r *relay.Run) error {
	var inputs []analyze.Input
	for _, a := range r.Inputs {
		inputs = append(inputs, analyze.Input{Address: a.String(), Filter: a.Filter()})
	}
	analyzer := analyze.New(inputs, r.Count)
	analyzer.Expect(r.Sources.Expect)
	// A pipe's packets have the time of day, while its units have that of a recording, or none.
	piped := r.Piped()
	var verdict atomic.Pointer[analyze.Report]
	queue := newUnitQueue(analyzer)
	silence := watchSilence(r)
	r.Observe(relay.Observer{
		Units:  queue.add,
		Report: func(s *report.Stream) { s.Analysis = verdict.Load() },
		Packet: func(p dcp.Packet) error {
			silence.add(p.Time)
			if piped {
				p.Time = time.Time{}
			}
			analyzer.Packet(analyze.Packet{Packet: p.Packet, Time: p.Time, Address: p.Address, LostBefore: p.LostBefore})
			return nil
		},
		Finish: func() error {
			queue.close()
			if !r.Opened() {
				return nil // the job never started
			}
			stats := r.Stats()
			totals := analyze.Totals{Repaired: stats.Repaired, Duplicate: stats.Duplicate, Late: stats.Late, Foreign: stats.Foreign}
			totals.Excerpt = r.Count != 0 || r.For != 0 && !r.LiveInput() || r.Replay.From != dcp.Moment{} || r.Replay.To != dcp.Moment{}
			for _, in := range stats.Inputs {
				totals.Faults = append(totals.Faults, in.Faults)
				if !r.LiveLink() && !anyFramed(r) {
					totals.Skipped = append(totals.Skipped, in.SkippedBytes)
				}
			}
			totals.Silence = silence.judge()
			analysis := analyzer.Finish(totals)
			flag := "--analyze"
			if o.fitForAir {
				flag = "--fit-for-air"
				analysis.RequireFit()
			}
			verdict.Store(analysis)
			err := o.printVerdict(r, analysis)
			if analysis.Reason != "" {
				err = errors.Join(fmt.Errorf("%s: %s", flag, analysis.Reason), err)
			}
			return err
		},
	})
	return nil
}

// anyFramed reports whether an input has a line code, whose idle bytes are no damage.
func anyFramed(r *relay.Run) bool {
	return slices.ContainsFunc(r.Inputs, transport.Address.Framed)
}

func (o *Inspection) printVerdict(r *relay.Run, analysis *analyze.Report) error {
	text := []byte(analysis.Text())
	signers := r.Report().Signers
	for _, signer := range signers {
		text = fmt.Appendf(text, "%s\n", signer)
	}
	if o.asJSON {
		line, err := json.Marshal(struct {
			Kind string `json:"kind"`
			*analyze.Report
			Signers []report.Signer `json:"signers,omitempty"`
		}{"analysis", analysis, signers})
		if err != nil {
			return err
		}
		text = dump.AppendASCII(nil, line)
	}
	r.Console.Flush()
	dst := os.Stdout
	if r.StdoutUser() != "" {
		dst = os.Stderr
	}
	err := command.Print(r.Ending.Asked, dst, string(o.named(r.Name, text)))
	if err != nil && !readerLeft(err) {
		return fmt.Errorf("--analyze: %w", err)
	}
	return nil
}
