// Package report is the JSON of --report and /status.json, from which the alarms,
// the metrics and the status page are made too. Its fields are promises, and
// docs/report.md describes them.
package report

import (
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/inspect/analyze"
)

// A Process is the report of dcp-send or dcp-recv. Its own Stream is the only
// one or, with a config file, the sum of Streams.
type Process struct {
	Stream
	Streams            []Stream `json:"streams,omitempty"`
	Version            string   `json:"version"`
	SuppressedLogLines uint64   `json:"suppressed_log_lines"`
	// ReloadError is why the last reload was refused.
	ReloadError string `json:"reload_error,omitempty"`
}

// Each returns the streams, be it one or many.
func (p Process) Each() []Stream {
	if p.Streams != nil {
		return p.Streams
	}
	return []Stream{p.Stream}
}

// A State is where a stream is in its life.
type State string

// The states of a stream.
const (
	Starting State = "starting"
	Running  State = "running"
	Silent   State = "silent"
	Finished State = "finished"
	Failed   State = "failed"
)

// SilentAfter is how long without a packet makes a stream or an input silent.
const SilentAfter = 5 * time.Second

// A Stream is some inputs, their merge, and its outputs.
type Stream struct {
	Name        string          `json:"name,omitempty"`
	State       State           `json:"state,omitempty"`
	Packets     Packets         `json:"packets"`
	Restarts    uint64          `json:"restarts"`
	Reordered   uint64          `json:"reordered"`
	Pooled      uint64          `json:"pooled"`
	Switches    uint64          `json:"switches"`
	Filled      uint64          `json:"filled"`
	WaitSeconds float64         `json:"wait_seconds,omitempty"`
	Reassembly  Reassembly      `json:"reassembly"`
	FEC         FEC             `json:"fec"`
	Release     *Release        `json:"release,omitempty"`
	Payload     *Payload        `json:"payload,omitempty"`
	Inputs      []Input         `json:"inputs"`
	Outputs     []Output        `json:"outputs"`
	Seconds     float64         `json:"seconds"`
	IdleSeconds float64         `json:"idle_seconds"`
	Alarms      []Alarm         `json:"alarms,omitempty"`
	Verify      *gen.Counts     `json:"verify,omitempty"`
	Analysis    *analyze.Report `json:"analysis,omitempty"`
	Diagnosis   []string        `json:"diagnosis,omitempty"`
	Error       string          `json:"error,omitempty"`
}

// Healthy reports whether the stream has had a packet lately, or has only just begun.
func (s Stream) Healthy() bool { return s.State != Silent && s.State != Failed }

// Packets are the counts of the merged stream.
type Packets struct {
	Delivered uint64 `json:"delivered"`
	Repaired  uint64 `json:"repaired"`
	Lost      uint64 `json:"lost"`
	Duplicate uint64 `json:"duplicate"`
	Late      uint64 `json:"late"`
	Foreign   uint64 `json:"foreign"`
}

// Reassembly counts the packets that could not be put together.
type Reassembly struct {
	Incomplete uint64 `json:"incomplete"`
	Damaged    uint64 `json:"damaged"`
	TooLarge   uint64 `json:"too_large"`
	Evicted    uint64 `json:"evicted"`
	Conflicts  uint64 `json:"conflicts"`
}

// ByCause returns the counts under their names in the JSON.
func (r Reassembly) ByCause() map[string]uint64 {
	return map[string]uint64{"incomplete": r.Incomplete, "damaged": r.Damaged, "too_large": r.TooLarge, "evicted": r.Evicted, "conflicts": r.Conflicts}
}

// Release is how packets met their time of release.
type Release struct {
	Timed      uint64  `json:"timed"`
	Late       uint64  `json:"late"`
	Absent     uint64  `json:"absent"`
	FarAhead   uint64  `json:"far_ahead"`
	Jumps      uint64  `json:"jumps"`
	Dropped    uint64  `json:"dropped"`
	Early      uint64  `json:"early"`
	ClockSteps uint64  `json:"clock_steps"`
	MarginMin  float64 `json:"margin_min_seconds"`
	MarginMean float64 `json:"margin_mean_seconds"`
	MarginMax  float64 `json:"margin_max_seconds"`
	MarginNow  float64 `json:"margin_recent_seconds"`
	Clock      *Clock  `json:"clock,omitempty"`
}

// ByCause returns the counts of trouble under their names in the JSON.
func (r Release) ByCause() map[string]uint64 {
	return map[string]uint64{"late": r.Late, "absent": r.Absent, "far_ahead": r.FarAhead, "jumps": r.Jumps, "dropped": r.Dropped, "early": r.Early}
}

// Clock is what the kernel says of the system's clock.
type Clock struct {
	Synchronised bool    `json:"synchronised"`
	ErrorSeconds float64 `json:"error_seconds"`
}

// A Payload describes a recent packet. Its text comes from the wire.
type Payload struct {
	Size     int    `json:"size"`
	Protocol string `json:"protocol,omitempty"`
	Info     string `json:"info,omitempty"`
	// NominalRate is the packets a second that the stream should have, if known.
	NominalRate float64 `json:"nominal_rate,omitempty"`
}

// An Alarm is one that is raised now.
type Alarm struct {
	Kind     string `json:"kind"`
	Severity string `json:"severity"`
	// Subject is the address of the input or output, if it is about one.
	Subject string    `json:"subject,omitempty"`
	Text    string    `json:"text"`
	Since   time.Time `json:"since"`
}

// Sum returns the totals of several streams, with all their endpoints.
func Sum(streams []Stream) Stream {
	sum := Stream{Inputs: []Input{}, Outputs: []Output{}}
	for _, s := range streams {
		p, r := &sum.Packets, &sum.Reassembly
		p.Delivered, p.Repaired, p.Lost = p.Delivered+s.Packets.Delivered, p.Repaired+s.Packets.Repaired, p.Lost+s.Packets.Lost
		p.Duplicate, p.Late = p.Duplicate+s.Packets.Duplicate, p.Late+s.Packets.Late
		p.Foreign += s.Packets.Foreign
		r.Incomplete, r.Damaged, r.TooLarge = r.Incomplete+s.Reassembly.Incomplete, r.Damaged+s.Reassembly.Damaged, r.TooLarge+s.Reassembly.TooLarge
		r.Evicted, r.Conflicts = r.Evicted+s.Reassembly.Evicted, r.Conflicts+s.Reassembly.Conflicts
		sum.Restarts, sum.Switches = sum.Restarts+s.Restarts, sum.Switches+s.Switches
		sum.Reordered, sum.Pooled = sum.Reordered+s.Reordered, sum.Pooled+s.Pooled
		sum.Filled += s.Filled
		for used, packets := range s.FEC.ParityUsed {
			sum.FEC.ParityUsed[used] += packets
		}
		sum.Inputs, sum.Outputs = append(sum.Inputs, s.Inputs...), append(sum.Outputs, s.Outputs...)
		sum.IdleSeconds = max(sum.IdleSeconds, s.IdleSeconds)
	}
	return sum
}

// Growth returns how much a counter has grown. One that has fallen began again
// at zero, as those of a stream do when it is reopened.
func Growth(before, now uint64) uint64 {
	if now < before {
		return now
	}
	return now - before
}
