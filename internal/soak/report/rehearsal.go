package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/dcp/dcp/internal/cli/console"
)

// A Rehearsal is the result of dcp-soak site.
type Rehearsal struct {
	Verdict   string     `json:"verdict"`
	Reason    string     `json:"reason,omitempty"`
	Command   string     `json:"command"`
	Scenarios []Scenario `json:"scenarios"`
	// Notes say what was assumed, and what was left out.
	Notes   []string `json:"notes"`
	Seconds float64  `json:"seconds"`
}

// A Scenario is what the modulator of one stream saw on one day.
type Scenario struct {
	Stream string `json:"stream"`
	Name   string `json:"name"`

	Frames   int `json:"frames"`
	Missed   int `json:"missed"`
	Fillers  int `json:"fillers"`
	Standby  int `json:"standby"`
	Late     int `json:"late"`
	Repeated int `json:"repeated"`
	Breaks   int `json:"breaks"`

	Verdict string `json:"verdict"`
	Reason  string `json:"reason,omitempty"`
	// Remedy is the change with which the same day has passed.
	Remedy string `json:"remedy,omitempty"`
}

// Pass gives the day its verdict.
func (s *Scenario) Pass() { s.Verdict, s.Reason = pass, "" }

// Fail keeps the first reason.
func (s *Scenario) Fail(reason string) {
	if !s.Failed() {
		s.Verdict, s.Reason = fail, reason
	}
}

// Doubt makes a day unproven, unless it has failed.
func (s *Scenario) Doubt(reason string) {
	if !s.Failed() {
		s.Verdict, s.Reason = unproven, reason
	}
}

// Passed reports whether the verdict is "pass".
func (s Scenario) Passed() bool { return s.Verdict == pass }

// Failed reports whether the verdict is "fail".
func (s Scenario) Failed() bool { return s.Verdict == fail }

// Finding is empty for a day that has passed.
func (s Scenario) Finding() string {
	if s.Remedy == "" {
		return s.Reason
	}
	return s.Reason + "; it passes with " + s.Remedy
}

// Judge fills in the verdict.
func (r *Rehearsal) Judge() {
	count := map[string]int{}
	for _, s := range r.Scenarios {
		count[s.Verdict]++
	}
	switch {
	case count[fail] > 0:
		r.Verdict, r.Reason = fail, fmt.Sprintf("the output broke on %d of %d days", count[fail], len(r.Scenarios))
	case count[unproven] > 0:
		r.Verdict, r.Reason = unproven, fmt.Sprintf("%d of %d days have not tested what was asked", count[unproven], len(r.Scenarios))
	default:
		r.Verdict, r.Reason = pass, ""
	}
}

// Passed reports whether the verdict is "pass".
func (r Rehearsal) Passed() bool { return r.Verdict == pass }

// Conclusion is the verdict's sentence.
func (r Rehearsal) Conclusion() string {
	if r.Passed() {
		return fmt.Sprintf("the output ran unbroken on %d of %[1]d days", len(r.Scenarios))
	}
	return r.Reason
}

func (r Rehearsal) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(cells ...any) { _, _ = fmt.Fprintf(table, strings.Repeat("%v\t", len(cells)-1)+"%v\n", cells...) }
	row("stream", "day", "frames", "missed", "fillers", "standby", "late", "repeated", "breaks", "verdict")
	for _, s := range r.Scenarios {
		row(s.Stream, s.Name, s.Frames, s.Missed, s.Fillers, s.Standby, s.Late, s.Repeated, s.Breaks, s.Verdict)
	}
	_ = table.Flush() // a Builder takes everything
	text.WriteString("\n")
	for _, s := range r.Scenarios {
		if !s.Passed() {
			fmt.Fprintf(&text, "%s, %s: %s\n", s.Stream, s.Name, s.Finding())
		}
	}
	for _, note := range r.Notes {
		fmt.Fprintf(&text, "note: %s\n", note)
	}
	fmt.Fprintf(&text, "%s: %s\n", strings.ToUpper(r.Verdict), r.Conclusion())
	return text.String()
}

// WriteJUnit writes a JUnit test suite, with a case for each day of each stream.
func (r Rehearsal) WriteJUnit(w io.Writer) error {
	var checks []Check
	for _, s := range r.Scenarios {
		checks = append(checks, Check{Name: s.Stream + ": " + s.Name, Failure: s.Finding()})
	}
	return junitSuite{Seconds: r.Seconds, Output: r.String()}.write(w, "site", r.Command, checks)
}

//go:embed rehearsal.html
var rehearsalTemplate string

// WriteHTML writes one page, which has no script and loads nothing.
func (r Rehearsal) WriteHTML(w io.Writer) error {
	page := template.Must(template.Must(template.New("page").Parse(pageTemplate)).New("rehearsal").Parse(rehearsalTemplate))
	r.Command = console.Printable(r.Command) // a file name may hold any bytes
	return page.Execute(w, r)
}
