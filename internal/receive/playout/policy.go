package playout

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/standby"
)

// DefaultHold is the default for [Policy.Hold].
const DefaultHold = 10 * time.Second

// A Mode is how inputs relate.
type Mode uint8

const (
	// Merge takes them for paths from one multiplexer.
	Merge Mode = iota
	// Switch takes one at a time.
	Switch
	// ByCounter takes each frame from whichever brings it first.
	ByCounter
)

// A Cause is the reason for a change of input, worded for the log.
type Cause string

// The first five are faults that [Policy.On] can name.
const (
	Silence   Cause = "the other has fallen silent"
	Lateness  Cause = "the other's frames are late"
	Loss      Cause = "the other keeps losing packets"
	Unfit     Cause = "the other is unfit for air"
	DeadAudio Cause = "the other's audio is dead"
	Preferred Cause = "it is preferred, and works again"
	Forced    Cause = "an operator has chosen it"
	Disabled  Cause = "the other has been disabled"
)

// NoInput stands for the number of an input where there is none.
const NoInput = -1

// Faults is a set of causes.
type Faults struct{ Silence, Lateness, Loss, Unfit, Audio bool }

// A Policy is what an operator has set. Its owner may change it between calls to a Buffer,
// except for the Mode.
type Policy struct {
	Mode Mode
	// After is how long a sender may be silent, by default [delivery.Silence].
	After time.Duration
	// Hold is how long a preferred input must work before it is taken again.
	Hold time.Duration
	// On has the faults for which an input is left.
	On Faults
	// Expect is the service or ensemble that a fit feed has, or zero.
	Expect uint32
	// Fill is the most fillers in a row.
	Fill int
}

func (p *Policy) hold() time.Duration { return cmp.Or(p.Hold, DefaultHold) }

func (p *Policy) silence(period time.Duration) time.Duration {
	return cmp.Or(p.After, delivery.Silence(period))
}

// Continuity is set once.
type Continuity struct {
	// Grid puts the frames into their slots.
	Grid bool
	// Standby, unless nil, has the slots that no frame or filler has. It needs Grid.
	Standby *standby.Loop
}

// Stats are counts that only rise.
type Stats struct {
	// Late frames came after their place was given up, the last by Lateness.
	Late     uint64
	Lateness time.Duration
	Restarts uint64
	// Reordered frames came after one that follows them.
	Reordered uint64
	// Takeovers is how often another sender has become the feed, and Successor the last.
	Takeovers uint64
	Successor netip.AddrPort
	// Switches counts the changes of input, and SwitchCause is the reason for the last.
	Switches    uint64
	SwitchCause Cause
	// Filled counts the frames that inputs on standby have stood in with.
	Filled uint64
	OnGrid GridStats
}

// A Site is what the Buffers of one receiver share.
type Site struct {
	Policy
	Continuity
	// Wait is how long a gap stays open where no due time says.
	Wait time.Duration
	// Priority has the numbers of the inputs, the preferred one first.
	Priority []int
	// Forced is the number of an input, or NoInput. Disabled has a bit for each number.
	Forced   int
	Disabled uint64
	// Room is how many bytes one Buffer may hold.
	Room int
	Stats
	Schedule *release.Schedule
	// Discard gets each frame that was kept and will not go out. The bytes are its own.
	Discard func(a *delivery.Arrival, why delivery.Refusal)
	// Disown is told of frames that were discarded as unneeded, and have turned out to be foreign.
	Disown func(input int, peer netip.AddrPort, frames uint64)
	// Admit, unless nil, has the last word on a frame, before the grid changes its bytes.
	Admit func(a *delivery.Arrival) bool
	// Overtook reports whether a packet that was sent before that one may still be in reassembly.
	Overtook func(a *delivery.Arrival) bool
}

// An Alignment compares an input on standby with the active one.
type Alignment struct {
	// Known says that both have worked at the same time.
	Known, Aligned bool
	// Offset is by how much its timestamps are later at equal frame counters.
	Offset time.Duration
}

func (s *Site) disables(input int) bool { return s.Disabled>>input&1 != 0 }
