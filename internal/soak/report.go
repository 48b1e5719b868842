package soak

import (
	"fmt"
	"strings"
)

const (
	pass = "pass"
	fail = "fail"
)

// A Report is the result of a soak. docs/report.md describes its fields.
type Report struct {
	Sent        uint64 `json:"sent"`
	Recoverable uint64 `json:"recoverable"`
	Delivered   uint64 `json:"delivered"`
	Repaired    uint64 `json:"repaired"`
	Wrong       uint64 `json:"wrong"`
	Misordered  uint64 `json:"misordered"`
	Missed      uint64 `json:"missed"`

	Datagrams     uint64 `json:"datagrams"`
	DatagramsLost uint64 `json:"datagrams_lost"`
	KernelDrops   uint64 `json:"kernel_drops"`

	Seconds float64 `json:"seconds"`
	Command string  `json:"command"`
	Verdict string  `json:"verdict"`
	Reason  string  `json:"reason,omitempty"`
}

// Passed reports whether the verdict is "pass".
func (r Report) Passed() bool { return r.Verdict == pass }

// String returns the report for a person to read.
func (r Report) String() string {
	var b strings.Builder
	row := func(name string, count uint64, note string) {
		b.WriteString(strings.TrimRight(fmt.Sprintf("%-12s %8d  %s", name, count, note), " ") + "\n")
	}
	b.WriteString(r.Command + "\n\n")
	row("sent", r.Sent, fmt.Sprintf("in %d datagrams, of which the link lost %d", r.Datagrams, r.DatagramsLost))
	if r.KernelDrops > 0 {
		row("kernel drops", r.KernelDrops, "datagrams overflowed a socket buffer")
	}
	row("recoverable", r.Recoverable, "counted from the loss pattern alone")
	row("delivered", r.Delivered, fmt.Sprintf("%d of them repaired by FEC", r.Repaired))
	row("wrong", r.Wrong, "")
	row("misordered", r.Misordered, "")
	row("missed", r.Missed, "")
	if r.Passed() {
		return b.String() + "\nPASS: every recoverable packet was delivered, once, in order and unchanged\n"
	}
	return b.String() + "\nFAIL: " + r.Reason + "\n"
}
