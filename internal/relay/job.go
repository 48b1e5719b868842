// Package relay is one run of dcp-send or dcp-recv: inputs, through a dcp.Receiver,
// the observers and the steps, and a dcp.Sender, to outputs. Package app makes a
// [Job] from flags, and package service keeps jobs running.
package relay

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// A Job is one run of the relay.
type Job struct {
	Inputs, Outputs []transport.Address
	// Count and For end the job early, unless they are zero.
	Count      int64
	For        time.Duration
	MaxPacket  int
	Profile    profiles.Profile
	ReportPath string
	// Name is that of the job's stream in a config file.
	Name string
	// Lasting means that a reload may give the job other endpoints.
	Lasting bool
	// Network and Clock are nil for the system's.
	Network transport.Network
	Clock   dcp.Clock

	Wait    time.Duration
	Sources dcp.Sources
	Timing  dcp.Timing
	Fill    int
	// Replay has its Speed only if SpeedGiven; see [Job.ReplayConfig].
	Replay     dcp.Replay
	SpeedGiven bool
	// Tap is the zero Address if there is none.
	Tap transport.Address

	Keys Keys

	// Observers are called as each run opens, and give it an [Observer].
	Observers []func(*Run) error
	// Steps has nil for each stage that the job does without.
	Steps [stages]Step
	// Inspects means that the job has a purpose without any output.
	Inspects bool
	// Prints means that an observer writes text to standard output, and NoStatusLine
	// that it fills the terminal.
	Prints, NoStatusLine bool
	// FixedInputs means that an observer numbers the inputs when it begins.
	FixedInputs bool
}

// MaxEndpoints is the most inputs, and the most outputs, of one job.
const MaxEndpoints = 64

// LiveInput reports whether an input is a link or a pipe.
func (j *Job) LiveInput() bool {
	return slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return a.Live(true) })
}

// LiveLink reports whether an input is a link.
func (j *Job) LiveLink() bool { return slices.ContainsFunc(j.Inputs, transport.Address.IsLink) }

func (j *Job) linkOut() bool { return slices.ContainsFunc(j.Outputs, transport.Address.IsLink) }

// AnyLink reports whether an input or an output is a link.
func (j *Job) AnyLink() bool { return j.LiveLink() || j.linkOut() }

// OnlyLinksIn reports whether every input is a link.
func (j *Job) OnlyLinksIn() bool {
	return !slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return !a.IsLink() })
}

// Timed reports whether packets are held until a time.
func (j *Job) Timed() bool { return j.Timing.Release || j.Timing.Delay != 0 }

// Adjustment returns the settings that a run of links can change as it goes.
func (j *Job) Adjustment() dcp.Adjustment {
	s := j.Sources
	return dcp.Adjustment{Wait: j.Wait, Timing: j.Timing, SwitchAfter: s.SwitchAfter, SwitchHold: s.SwitchHold, SwitchOn: s.SwitchOn}
}

// Drops reports whether a slow output loses packets rather than holding up the
// rest. A pipe can wait, and does unless it feeds a link.
func (j *Job) Drops() bool {
	if j.Lasting && j.LiveLink() {
		return true // whatever outputs it has now, it may get a link
	}
	liveOutput := slices.ContainsFunc(j.Outputs, func(a transport.Address) bool { return a.Live(false) })
	if !j.LiveInput() {
		return liveOutput && (j.Speed() != 0 || j.Timed())
	}
	return liveOutput && (j.Replay.Speed != 0 || j.Timed() || j.AnyLink())
}

// KeepsFiles reports whether the job replaces no file, since it is no one-shot job: it
// runs in real time, or something other than its user may start it again.
func (j *Job) KeepsFiles() bool { return j.Lasting || j.LiveInput() || j.Speed() != 0 || j.Timed() }

// SenderConfig returns the settings of the outputs, without a log.
func (j *Job) SenderConfig() dcp.SenderConfig {
	config := dcp.SenderConfig{Profile: j.Profile, MaxPacket: j.MaxPacket, Drop: j.Drops(), Append: j.LiveInput(), Keep: j.KeepsFiles(), Network: j.Network}
	if j.Keys.Private != nil {
		config.MaxPacket = min(cmp.Or(j.MaxPacket, pft.DefaultMaxPacket)+dcp.SignatureSize, pft.LargestMaxPacket)
	}
	return config
}

// Piped reports whether an input is a pipe.
func (j *Job) Piped() bool {
	return slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return a.Live(true) && !a.IsLink() })
}

// ReplayConfig returns Replay with what follows from the endpoints.
func (j *Job) ReplayConfig() dcp.Replay {
	c := j.Replay
	c.Speed, c.PacePipes, c.PaceUnits = j.Speed(), j.SpeedGiven, j.Tap.IsLink()
	return c
}

// Speed returns the pace of files and generators, where 0 is flat out.
func (j *Job) Speed() float64 {
	if !j.SpeedGiven && (j.linkOut() || j.Tap.IsLink()) {
		return 1
	}
	return j.Replay.Speed
}
