package analyze

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dcp/dcp/pkg/air"
)

// Air says whether a transmitter can use the feed. Of several streams it is about the worst.
type Air struct {
	Verdict air.Verdict `json:"verdict"`
	// Findings has the gravest first.
	Findings  []AirFinding          `json:"findings"`
	Content   *air.Content          `json:"content"`
	Reception *air.ReceptionSummary `json:"reception,omitempty"`
}

// An AirFinding is a rule for air that was broken, in Count frames.
type AirFinding struct {
	Rule   int         `json:"rule"`
	ID     string      `json:"id"`
	Grade  air.Verdict `json:"grade"`
	Text   string      `json:"text"`
	Detail string      `json:"detail,omitempty"`
	Count  int64       `json:"count"`
	First  Place       `json:"first"`
}

// Expect names a service or ensemble that the feed must have. Call it before the first Packet.
func (a *Analyzer) Expect(id uint32) { a.delivered.expect = id }

// judgeAir returns nil if no stream is of a known protocol.
func judgeAir(streams []*stream, c clock) (worst *Air) {
	for _, s := range streams {
		// The packets of a file without times have made-up ones.
		tallies := slices.DeleteFunc(s.feed.Tallies(), func(t air.Tally) bool { return c.start.IsZero() && t.NeedsArrival() })
		verdict := s.feed.Verdict(tallies)
		if verdict == "" || worst != nil && worst.Verdict.Gravity() >= verdict.Gravity() {
			continue
		}
		worst = &Air{Verdict: verdict, Findings: []AirFinding{}, Content: s.feed.Content(), Reception: s.feed.Reception()}
		for _, t := range tallies {
			first := c.place(place{t.Packet, t.Arrival})
			worst.Findings = append(worst.Findings, AirFinding{t.Number, t.ID, t.Grade, t.Text, t.Detail, t.Count, first})
		}
	}
	return worst
}

// RequireFit fails the verdict if the feed is unfit, or is of no protocol that goes on air.
func (r *Report) RequireFit() {
	objection := ""
	if r.Air == nil && r.Delivered > 0 {
		objection = "the feed is not MDI, EDI or STI-D"
	} else if r.Air.unfit() {
		objection = fmt.Sprintf("unfit for air by rule %d", r.Air.Findings[0].Rule)
	}
	if objection != "" {
		r.Verdict, r.Reason = "fail", list(", ", r.Reason, objection)
	}
}

func (a *Air) unfit() bool { return a != nil && a.Verdict == air.Unfit }

func (a *Air) services() *section {
	s := newSection("Service")
	if a == nil {
		return s
	}
	for _, service := range a.Content.Services {
		rate := ""
		if service.BitRate > 0 {
			rate = bitRate(float64(service.BitRate))
		}
		s.add("", list(", ", service.ID+" "+strconv.Quote(service.Label), service.Format, rate))
	}
	return s
}

// airSection has the verdict as its first entry.
func (r *Report) airSection() *section {
	a, s := r.Air, newSection("Air")
	switch {
	case a == nil:
		return s
	case a.Verdict == air.Reception:
		return newSection("Reception", receptionText(a.Reception))
	case a.Verdict == air.Fit:
		s.add("", "FIT for air")
	}
	for i, f := range a.Findings {
		text := fmt.Sprintf("rule %d: %s (%s, first at %s)", f.Rule, list(": ", f.Text, f.Detail), count(f.Count, "frame"), r.when(f.First))
		if i == 0 || f.Grade != a.Findings[i-1].Grade {
			text = strings.ToUpper(string(f.Grade)) + " by " + text
		}
		s.add("", text)
	}
	return s
}

func receptionText(r *air.ReceptionSummary) string {
	mean := func(name string, value air.Range, unit string) string {
		if value.Count == 0 {
			return ""
		}
		return fmt.Sprintf("%s %.1f %s (%.1f to %.1f)", name, value.Mean, unit, value.Least, value.Most)
	}
	stages := fmt.Sprintf("of %s, good sync in %d, FAC in %d, SDC in %d, audio in %d", count(r.Frames, "frame"), r.SyncGood, r.FACGood, r.SDCGood, r.AudioGood)
	return list("; ", stages, mean("MER", r.MER, "dB"), mean("signal", r.Signal, "dBuV"), mean("Doppler", r.Doppler, "Hz"), mean("delay", r.Delay, "ms"))
}
