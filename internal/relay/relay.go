// Package relay is what dcp-send and dcp-recv run: inputs, through a
// dcp.Receiver and a dcp.Sender, to outputs.
package relay

import (
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// A Job is one run of the relay.
type Job struct {
	Inputs, Outputs []transport.Address
	// Count and For end the job early, unless they are zero.
	Count     int64
	For       time.Duration
	MaxPacket int
	Profile   profiles.Profile
	Report    string
	// name is that of the job's stream in a config file.
	name string
	// lasting means that a reload may give the job other endpoints.
	lasting bool
	// network and clock are nil for the system's.
	network transport.Network
	clock   dcp.Clock

	redundancy
	replay
	inspection
	verification
}

func (j Job) liveInput() bool {
	return slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return a.Live(true) })
}

func (j Job) liveLink() bool { return slices.ContainsFunc(j.Inputs, transport.Address.IsLink) }

func (j Job) linkOut() bool { return slices.ContainsFunc(j.Outputs, transport.Address.IsLink) }

func (j Job) anyLink() bool { return j.liveLink() || j.linkOut() }

func (j Job) onlyLinksIn() bool {
	return !slices.ContainsFunc(j.Inputs, func(a transport.Address) bool { return !a.IsLink() })
}

func (j Job) timed() bool { return j.Timing.Release || j.Timing.Delay != 0 }

// drops reports whether a slow output loses packets rather than holding up the
// rest. A pipe can wait, and does unless it feeds a link.
func (j Job) drops() bool {
	if j.lasting && j.liveLink() {
		return true // whatever outputs it has now, it may get a link
	}
	liveOutput := slices.ContainsFunc(j.Outputs, func(a transport.Address) bool { return a.Live(false) })
	if !j.liveInput() {
		return liveOutput && (j.speed() != 0 || j.timed())
	}
	return liveOutput && (j.Speed != 0 || j.timed() || j.anyLink())
}

func (j Job) senderConfig() dcp.SenderConfig {
	return dcp.SenderConfig{Profile: j.Profile, MaxPacket: j.MaxPacket, Drop: j.drops(), Append: j.liveInput(), Network: j.network}
}
