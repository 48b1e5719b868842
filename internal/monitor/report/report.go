// Package report is the JSON of --report and /status.json, from which the alarms,
// the metrics and the status page are made too. Its fields are promises, and
// docs/report.md describes them.
//
// A field is the one declaration of its figure. Every uint64 is a count, which
// [CopyCounts] fills and [Sum] adds up. Beside json, a field may have these tags:
//
//	metric  its name at /metrics, less "dcp_": a counter if it ends in _total, else a gauge
//	help    that metric's help text
//	cause   "true" if ByCause lists it, for the exit summary and a metric's cause label
package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/inspect/analyze"
	"github.com/dcp/dcp/pkg/air"
)

// A Process is the report of dcp-send or dcp-recv. Its own Stream is the only
// one or, with a config file, the sum of Streams.
type Process struct {
	Stream
	Streams            []Stream `json:"streams,omitempty"`
	Sites              []Site   `json:"sites,omitzero"`
	Version            string   `json:"version"`
	SuppressedLogLines uint64   `json:"suppressed_log_lines"`
	// ReloadError is why the last reload was refused.
	ReloadError string `json:"reload_error,omitempty"`
	// Control means that the API is on, and DiffersFromFile that it has changed a stream.
	Control         bool `json:"control,omitempty"`
	DiffersFromFile bool `json:"differs_from_file,omitempty"`
	// Differences says how, for each such stream.
	Differences []string `json:"differences,omitempty"`
}

// Each returns the streams, be it one or many.
func (p Process) Each() []Stream {
	if p.Streams != nil {
		return p.Streams
	}
	only := p.Stream
	if p.Sites != nil {
		only.Alarms = slices.DeleteFunc(slices.Clone(only.Alarms), Alarm.IsOfHub)
	}
	return []Stream{only}
}

// Unnamed is what the stream of a job from flags is called where it needs a name.
const Unnamed = "default"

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
	Restarts    uint64          `json:"restarts" metric:"sender_restarts_total" help:"Times that the sender's SEQ began anew."`
	Reordered   uint64          `json:"reordered" metric:"packets_reordered_total" help:"Packets that were put back in order."`
	Pooled      uint64          `json:"pooled" metric:"packets_pooled_total" help:"Packets that no input could deliver alone."`
	Switches    uint64          `json:"switches" metric:"switches_total" help:"Changes of the active source."`
	Filled      uint64          `json:"filled" metric:"packets_filled_total" help:"Packets from a spare in place of those that the active source lacked."`
	WaitSeconds float64         `json:"wait_seconds,omitempty" metric:"wait_seconds" help:"How long a gap is waited for."`
	Reassembly  Reassembly      `json:"reassembly"`
	FEC         FEC             `json:"fec"`
	Release     *Release        `json:"release,omitempty"`
	Grid        *Grid           `json:"grid,omitempty"`
	Payload     *Payload        `json:"payload,omitempty"`
	Content     *air.Content    `json:"content,omitempty"`
	Unfit       string          `json:"unfit,omitempty"`
	Doubts      []string        `json:"doubts,omitempty"`
	Inputs      []Input         `json:"inputs"`
	Outputs     []Output        `json:"outputs"`
	Seconds     float64         `json:"seconds"`
	IdleSeconds float64         `json:"idle_seconds" metric:"stream_idle_seconds" help:"Time since the last delivered packet."`
	Alarms      []Alarm         `json:"alarms,omitempty"`
	Impaired    []Impairment    `json:"impaired,omitempty"`
	SignsWith   string          `json:"signs_with,omitempty"`
	Signers     []Signer        `json:"signers,omitempty"`
	Verify      *gen.Counts     `json:"verify,omitempty"`
	Analysis    *analyze.Report `json:"analysis,omitempty"`
	Diagnosis   []string        `json:"diagnosis,omitempty"`
	Error       string          `json:"error,omitempty"`
}

// An Impairment is something of the process, such as its hook, that the stream runs without.
type Impairment struct {
	Setting string `json:"setting"`
	Cause   string `json:"cause"`
}

// A Signer is a trusted key that has signed delivered packets. The times are its own.
type Signer struct {
	Key     string    `json:"key"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	Packets uint64    `json:"packets"`
}

func (s Signer) String() string {
	return fmt.Sprintf("%d packets signed by the key %s, from %s to %s", s.Packets, s.Key, s.First.Format(time.RFC3339), s.Last.Format(time.RFC3339))
}

// Healthy reports whether the stream has had a packet lately, or has only just begun.
func (s Stream) Healthy() bool { return s.State != Silent && s.State != Failed }

// Packets are the counts of the merged stream.
type Packets struct {
	Delivered uint64 `json:"delivered" metric:"packets_delivered_total" help:"Packets passed to the outputs."`
	Repaired  uint64 `json:"repaired" metric:"packets_repaired_total" help:"Delivered packets that needed FEC."`
	Lost      uint64 `json:"lost" metric:"packets_lost_total" help:"SEQ numbers given up in the merged stream."`
	Duplicate uint64 `json:"duplicate" metric:"packets_duplicate_total" help:"Packets dropped as duplicates."`
	Late      uint64 `json:"late" metric:"packets_late_total" help:"Packets that came after they were given up."`
	Foreign   uint64 `json:"foreign" metric:"packets_foreign_total" help:"Packets that were not of the feed, such as a second sender's."`
	Fillers   uint64 `json:"filled" metric:"packets_fillers_total" help:"Empty frames sent in place of lost ones."`
	Standby   uint64 `json:"standby" metric:"packets_standby_total" help:"Frames of the standby programme that were sent."`
}

// Reassembly counts the packets that could not be put together.
type Reassembly struct {
	Incomplete uint64 `json:"incomplete" cause:"true"`
	Damaged    uint64 `json:"damaged" cause:"true"`
	TooLarge   uint64 `json:"too_large" cause:"true"`
	Evicted    uint64 `json:"evicted" cause:"true"`
	Conflicts  uint64 `json:"conflicts" cause:"true"`
}

// ByCause returns the counts under their names in the JSON.
func (r Reassembly) ByCause() map[string]uint64 {
	return byCause(r)
}

// Release is how packets met their time of release.
type Release struct {
	Timed      uint64   `json:"timed" metric:"release_timed_packets_total" help:"Packets that had a time to leave at."`
	Late       uint64   `json:"late" cause:"true"`
	Absent     uint64   `json:"absent" cause:"true"`
	FarAhead   uint64   `json:"far_ahead" cause:"true"`
	Jumps      uint64   `json:"jumps" cause:"true"`
	Dropped    uint64   `json:"dropped" cause:"true"`
	Early      uint64   `json:"early" cause:"true"`
	ClockSteps uint64   `json:"clock_steps" metric:"release_clock_steps_total" help:"Steps of the system's clock."`
	MarginMin  float64  `json:"margin_min_seconds"`
	MarginMean float64  `json:"margin_mean_seconds"`
	MarginMax  float64  `json:"margin_max_seconds"`
	MarginNow  float64  `json:"margin_recent_seconds"`
	Offset     *float64 `json:"offset_seconds,omitempty"`
	Delay      float64  `json:"delay_seconds,omitempty"`
	Clock      *Clock   `json:"clock,omitempty"`
}

// ByCause returns the counts of trouble under their names in the JSON.
func (r Release) ByCause() map[string]uint64 {
	return byCause(r)
}

// Grid is how the feed has fitted the grid.
type Grid struct {
	Unplaced    uint64 `json:"unplaced"`
	Jumps       uint64 `json:"jumps"`
	Invalidated uint64 `json:"invalidated"`
	// BreaksSignatures means that an output passes on the signatures that are invalidated.
	BreaksSignatures bool   `json:"-"`
	OnStandby        bool   `json:"on_standby"`
	Mismatch         string `json:"standby_mismatch,omitempty"`
}

// Clock is what the kernel says of the system's clock.
type Clock struct {
	Synchronised bool    `json:"synchronised" metric:"clock_synchronised" help:"1 if the kernel holds the clock to be synchronised."`
	ErrorSeconds float64 `json:"error_seconds" metric:"clock_error_seconds" help:"The kernel's estimate of the clock's error."`
}

// A Payload describes a recent packet. Its text comes from the wire.
type Payload struct {
	Size     int    `json:"size"`
	Protocol string `json:"protocol,omitempty"`
	Info     string `json:"info,omitempty"`
	// SignedBy is the key that its signature names, which only --trust checks.
	SignedBy string `json:"signed_by,omitempty"`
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
	// Incident names the evidence of a critical alarm, if that is kept.
	Incident string `json:"incident,omitempty"`
}

// Sum returns the totals of several streams, with all their endpoints.
func Sum(streams []Stream) Stream {
	sum := Stream{Inputs: make([]Input, 0, len(streams)), Outputs: []Output{}}
	for i := range streams {
		s := &streams[i]
		addStreamCounts(&sum, s)
		sum.Inputs = append(sum.Inputs, s.Inputs...)
		sum.Outputs = append(sum.Outputs, s.Outputs...)
		sum.IdleSeconds = max(sum.IdleSeconds, s.IdleSeconds)
	}
	return sum
}

// Growth returns how much a counter has grown. One that has fallen began again
// at zero, as those of a stream do after it has failed.
func Growth(before, now uint64) uint64 {
	if now < before {
		return now
	}
	return now - before
}

// Missed counts the packets that are missing from the output: lost, or dropped as late.
func (s *Stream) Missed() uint64 {
	if s.Release == nil {
		return s.Packets.Lost
	}
	return s.Packets.Lost + s.Release.Dropped
}
