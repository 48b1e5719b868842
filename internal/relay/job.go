// Package relay is one run of dcp-send or dcp-recv: inputs, through a dcp.Receiver,
// the parts and a dcp.Sender, to outputs. Package app makes a
// [Job] from settings, and package service keeps jobs running.
package relay

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// A Job is the settings of a stream, with what follows from them. A run never writes to it.
type Job struct {
	settings.Stream
	// Name is that of the job's stream in a config file.
	Name string
	// Lasting means that a reload may give the job other settings.
	Lasting bool
	// Network and Clock are nil for the system's.
	Network transport.Network
	Clock   dcp.Clock
	Keys    Keys
	// Programme is what Standby names, if that could be read.
	Programme *dcp.Standby
	Parts     []Part
}

// MaxEndpoints is the most inputs, and the most outputs, of one job.
const MaxEndpoints = 64

// LiveInput reports whether an input is a link or a pipe.
func (j *Job) LiveInput() bool {
	return slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return address.Of(a).Live(true) })
}

// LiveLink reports whether an input is a link.
func (j *Job) LiveLink() bool { return slices.ContainsFunc(j.Inputs, isLink) }

func (j *Job) linkOut() bool { return slices.ContainsFunc(j.Outputs, isLink) }

// AnyLink reports whether an input or an output is a link.
func (j *Job) AnyLink() bool { return j.LiveLink() || j.linkOut() }

// OnlyLinksIn reports whether every input is a link.
func (j *Job) OnlyLinksIn() bool {
	return !slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return !address.Of(a).IsLink() })
}

// Timed reports whether packets are held until a time.
func (j *Job) Timed() bool { return j.Release != nil || j.Delay != 0 }

// ReleaseHint returns a warning if the release seems to lack its minus, or else "".
func (j *Job) ReleaseHint() string {
	if orZero(j.Release) <= 0 {
		return ""
	}
	return fmt.Sprintf("release is %v, so each frame leaves after its time on air; for a modulator write -%[1]v", *j.Release)
}

// Watched leaves out a job that only converts files, which nobody watches and which is to be fast.
func (j *Job) Watched() bool { return j.LiveInput() || j.Speed() != 0 || j.Timed() }

// PacketLimit returns the size of the largest AF packet.
func (j *Job) PacketLimit() int { return cmp.Or(j.MaxPacket, pft.DefaultMaxPacket) }

// Causes returns the faults for which an input is left, or zero for the default.
func (j *Job) Causes() (all dcp.SwitchCauses) {
	for _, causes := range j.SwitchOn {
		all |= causes
	}
	return all
}

func (j *Job) receiverConfig() dcp.ReceiverConfig {
	config := dcp.ReceiverConfig{
		Wait: j.Wait, MaxPacket: j.PacketLimit(), Profile: j.Profile, Fill: int(j.Fill), Trust: j.trust(), Replay: j.ReplayConfig(),
		Sources: dcp.Sources{
			Switch: j.Switch, SwitchAfter: j.SwitchAfter, SwitchHold: j.Hold, SwitchOn: j.Causes(),
			Expect: j.Expect, ByCounter: j.ByCounter, Renumber: j.Renumber,
		},
		Continuity: dcp.Continuity{Grid: j.Grid, Standby: j.Programme},
		Timing:     dcp.Timing{Release: j.Release != nil, Offset: orZero(j.Release), DropLate: j.DropLate, Delay: j.Delay},
	}
	inside.Edit(&config).PaceUnits = address.Of(j.Tap).IsLink() && !j.OnlyLinksIn()
	return config
}

func orZero[T any](given *T) (value T) {
	if given != nil {
		value = *given
	}
	return value
}

// Drops reports whether a slow output loses packets rather than holding up the
// rest. A pipe can wait, and does unless it feeds a link.
func (j *Job) Drops() bool {
	if j.Lasting && j.LiveLink() {
		return true // whatever outputs it has now, it may get a link
	}
	liveOutput := slices.ContainsFunc(j.Outputs, func(a transport.Address) bool { return address.Of(a).Live(false) })
	if !j.LiveInput() {
		return liveOutput && (j.Speed() != 0 || j.Timed())
	}
	return liveOutput && (orZero(j.GivenSpeed) != 0 || j.Timed() || j.AnyLink())
}

// KeepsFiles reports whether the job replaces no file, since it is no one-shot job: it
// runs in real time, or something other than its user may start it again.
func (j *Job) KeepsFiles() bool { return j.Lasting || j.LiveInput() || j.Speed() != 0 || j.Timed() }

// SenderConfig returns the settings of the outputs, without a log. They have room for a
// signature, so that signing can begin as they run.
func (j *Job) SenderConfig() dcp.SenderConfig {
	config := dcp.SenderConfig{
		Profile: j.Profile, MaxPacket: min(j.PacketLimit()+dcp.SignatureSize, pft.LargestMaxPacket),
		Drop: j.Drops(), Append: j.LiveInput(), Keep: j.KeepsFiles(), Network: j.Network,
	}
	inside.Edit(&config).Owner = j.Name
	return config
}

func isLink(a transport.Address) bool { return address.Of(a).IsLink() }

// Piped reports whether an input is a pipe.
func (j *Job) Piped() bool {
	return slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return isPipe(a, true) })
}

// ReplayConfig returns how files and generators are played.
func (j *Job) ReplayConfig() dcp.Replay {
	return dcp.Replay{
		Speed: j.Speed(), Interval: j.Interval, From: j.From, To: j.To, Loop: j.Loop, Restamp: j.Restamp != nil, Ahead: orZero(j.Restamp),
		PacePipes: j.GivenSpeed != nil,
	}
}

// Speed returns the pace of files and generators, where 0 is flat out.
func (j *Job) Speed() float64 {
	if j.GivenSpeed == nil && (j.linkOut() || address.Of(j.Tap).IsLink()) {
		return 1
	}
	return orZero(j.GivenSpeed)
}

// Unfolded returns the inputs, with a tap turned back into those that it recorded.
func (j *Job) Unfolded() (inputs []transport.Address) {
	for _, a := range j.Inputs {
		inputs = append(inputs, a.TapInputs()...)
	}
	return inputs
}

func (j *Job) unfoldTaps() error {
	j.Inputs = j.Unfolded()
	if len(j.Inputs) > MaxEndpoints {
		return command.Usage(fmt.Sprintf("the limit is %d inputs, counting each that a tap has recorded", MaxEndpoints))
	}
	return nil
}

// Equal reports whether both jobs do the same.
func (j Job) Equal(other Job) bool {
	a, b := j.Stream, other.Stream
	sameEndpoints := SameAddresses(a.Inputs, b.Inputs) && SameAddresses(a.Outputs, b.Outputs) && a.Tap.Equal(b.Tap)
	b.Inputs, b.Outputs, b.Tap = a.Inputs, a.Outputs, a.Tap
	return sameEndpoints && reflect.DeepEqual(a, b) && j.Keys.Equal(other.Keys) && reflect.DeepEqual(j.Programme, other.Programme)
}
