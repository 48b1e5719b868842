package dcp

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// A ReceiverConfig sets up a [Receiver]. The zero value works.
type ReceiverConfig struct {
	// Wait is how long a live gap is waited for. By default that is 250 ms plus the
	// measured lag of the slowest input, at most 2 s, and more if the sender spreads
	// each packet over a long time.
	Wait time.Duration
	// MaxPacket is the size of the largest AF packet, by default 1 MiB.
	MaxPacket int
	// Profile B repairs nothing, and C reads no PFT.
	Profile profiles.Profile
	// Fill is the longest gap, up to 1000 frames, in which Receive returns an empty frame for
	// each lost one; see mdi.Filler. Under [Timing] it does so when that frame was due.
	Fill int
	Sources
	Continuity
	Timing
	Replay
	// Tap, unless nil, sees the units of each input as they came, before any check.
	// It must not block or call the Receiver. Calls never overlap, and the units are
	// only on loan.
	Tap func(input int, units []transport.Unit)
	// Log gets notes on connections, loss and bad input. Nil discards them. Its
	// handler is called on the packets' path, so it should not block.
	Log *slog.Logger
	// Network, unless nil, replaces the system's UDP and TCP.
	Network transport.Network
	// Clock, unless nil, replaces the system clock for [Timing.Release].
	Clock Clock
	// Strict is as in [SenderConfig].
	Strict bool
	// Trust, unless nil, delivers only what one of its keys has signed.
	Trust *Trust
	// Orders hold from the first packet on.
	Orders Orders
	innerConfig
}

// A Clock tells the time of day, which may step while a [Receiver]'s timers run on.
type Clock interface {
	// Wall returns what the clock shows at a moment that time.Now gave.
	Wall(now time.Time) time.Time
}

// Sources is for inputs from different multiplexers. The zero value takes the
// inputs for paths from a single one.
type Sources struct {
	// Switch takes one input at a time, and prefers the earlier ones.
	Switch bool
	// SwitchAfter is how long the active input may be silent or lag while another
	// delivers: by default 250 ms, or 2½ frames if that is more. Even without Switch,
	// it is how long the feed may be silent before a second sender takes over.
	SwitchAfter time.Duration
	// SwitchHold is how long a preferred input must work before it is taken again,
	// by default 10 s.
	SwitchHold time.Duration
	// SwitchOn has the faults for which an input is left. Zero means all but [SwitchOnUnfit].
	SwitchOn SwitchCauses
	// Expect, unless zero, is the ID of a service or ensemble that [SwitchOnUnfit] requires.
	Expect uint32
	// ByCounter orders and merges by the frame counter of MDI or EDI, not by SEQ.
	ByCounter bool
	// Renumber replaces each packet's SEQ, so that it counts on from 0 whichever
	// source the packet came from. Lost packets still leave a gap.
	Renumber bool
}

// SwitchCauses is a set of faults that move [Sources.Switch] to another input.
type SwitchCauses uint

// The causes combine with |.
const (
	// SwitchOnSilence leaves an input that has brought nothing for SwitchAfter.
	SwitchOnSilence SwitchCauses = 1 << iota
	// SwitchOnLate leaves an input whose frames have been late for a second.
	SwitchOnLate
	// SwitchOnLoss leaves an input that keeps losing packets. It also lets an aligned
	// input fill the gaps of the active one.
	SwitchOnLoss
	// SwitchOnUnfit leaves an input whose frames a transmitter cannot use, such as MDI
	// without an SDC, once that has gone on for a second.
	SwitchOnUnfit
	// SwitchOnAudio leaves an input whose audio services have all been dead for 5 s, for one
	// with live audio.
	SwitchOnAudio
)

// String returns the causes as --switch-on takes them, such as "silence,loss", or "none".
func (c SwitchCauses) String() string {
	var words []string
	for bit, word := range []string{"silence", "late", "loss", "unfit", "audio"} {
		if c&(1<<bit) != 0 {
			words = append(words, word)
		}
	}
	return cmp.Or(strings.Join(words, ","), "none")
}

func (c ReceiverConfig) policy() playout.Policy {
	p := playout.Policy{After: c.SwitchAfter, Hold: c.SwitchHold, Expect: c.Expect, Fill: c.Fill}
	if c.Switch {
		p.Mode = playout.Switch
	} else if c.ByCounter {
		p.Mode = playout.ByCounter
	}
	on := cmp.Or(c.SwitchOn, SwitchOnSilence|SwitchOnLate|SwitchOnLoss|SwitchOnAudio)
	p.On.Silence = on&SwitchOnSilence != 0
	p.On.Lateness = on&SwitchOnLate != 0
	p.On.Loss = on&SwitchOnLoss != 0
	p.On.Unfit = on&SwitchOnUnfit != 0 && c.Switch
	p.On.Audio = on&SwitchOnAudio != 0 && c.Switch
	return p
}

// Timing says when Receive returns a packet. The zero value is at once.
type Timing struct {
	// Release holds a packet until its MDI or EDI timestamp plus Offset, by the
	// system clock.
	Release bool
	Offset  time.Duration
	// DropLate drops a packet that has missed its time, rather than returning it at once.
	DropLate bool
	// Delay evens out the jitter of packets without a timestamp, by holding them for
	// this long on average.
	Delay time.Duration
}

func (c ReceiverConfig) rule() release.Rule {
	t := c.Timing
	return release.Rule{Stamps: t.Release, Offset: t.Offset, DropLate: t.DropLate, Delay: t.Delay, Clock: c.Clock}
}

func (c ReceiverConfig) check() error {
	if min(c.Wait, c.SwitchAfter, c.SwitchHold, c.Delay) < 0 || c.Speed < 0 || math.IsNaN(c.Speed) {
		return fmt.Errorf("%w: Wait, SwitchAfter, SwitchHold, Delay and Speed cannot be negative", ErrConfig)
	}
	if c.SwitchOn&^(SwitchOnSilence|SwitchOnLate|SwitchOnLoss|SwitchOnUnfit|SwitchOnAudio) != 0 {
		return fmt.Errorf("%w: SwitchOn has an unknown cause", ErrConfig)
	}
	if c.Fill < 0 || c.Fill > playout.MaxFill {
		return fmt.Errorf("%w: Fill %d is not from 0 to %d", ErrConfig, c.Fill, playout.MaxFill)
	}
	return cmp.Or(c.Trust.check(), checkMaxPacket(c.MaxPacket))
}

func (r *Receiver) engineConfig() engine.Config {
	c := r.config
	config := engine.Config{
		ReassemblerConfig: pft.ReassemblerConfig{MaxPacket: c.MaxPacket, Wait: c.Wait, Offline: r.offline, NoRepair: !c.Profile.FEC()},
		NoPFT:             !c.Profile.PFT(), Policy: c.policy(),
	}
	if c.Trust != nil {
		r.checker = trust.New(c.Trust.policy())
		config.Trust = r.checker
		config.OnUntrusted = r.noteUntrusted
	}
	if !r.offline {
		config.OnWhole = r.noteWhole
		config.Release = c.rule()
		config.Continuity = c.forPlayout()
	}
	return config
}

// named puts the caller's names for the settings into a text of the library's own.
func (c ReceiverConfig) named(text string) string { return inside.Of(c.innerConfig).Names.In(text) }
