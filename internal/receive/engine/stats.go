package engine

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/pkg/pft"
)

// Stats counts what happened on the way to the deliveries.
type Stats struct {
	Reassembly                pft.Stats
	Duplicate, Late, Restarts uint64
	// Differing is how many of the late ones had the number of another input's
	// packet, and other bytes.
	Differing uint64
	// Foreign packets were not of the feed: another sender's, or strays.
	// The last came from ForeignPeer.
	Foreign     uint64
	ForeignPeer netip.AddrPort
	// Takeovers is how often another sender has become the feed, and Successor the last.
	Takeovers uint64
	Successor netip.AddrPort
	// Reordered packets came after one that follows them.
	Reordered uint64
	// Pooled packets were whole on no input.
	Pooled uint64
	// NoCounter packets had to be ordered by SEQ, in spite of Config.ByCounter.
	NoCounter uint64
	// Lateness is by how much the last late packet missed its wait.
	Lateness time.Duration
	// Streams counts the PFT address pairs that have given packets.
	Streams uint64

	// Active is the input that the switch takes, or -1. Switches counts the changes,
	// and SwitchCause is the reason for the last.
	Active      int
	Switches    uint64
	SwitchCause playout.Cause
	// Filled counts the frames that inputs on standby have stood in with.
	Filled uint64
	// Overruled means that another input is on air because the forced one fell silent.
	Overruled bool
	Release   release.Stats
	Grid      playout.GridStats
	// OnStandby means that the standby programme is on air.
	OnStandby bool
}

// InputStats are the counts of one input.
type InputStats struct {
	// Packets and Fragments are its valid units.
	Packets, Fragments uint64
	// MissingFragments never came, of packets of which it brought a part.
	MissingFragments uint64
	// Whole packets could be had from this input alone, and Lost ones could not.
	// Alone ones could be had from no other. With several inputs, Lost and Alone are
	// settled when the packet is forgotten, so that a late copy is no loss.
	Whole, Lost, Alone uint64
	// Foreign packets were not of the feed, and the last of them came from ForeignPeer.
	Foreign     uint64
	ForeignPeer netip.AddrPort
	// Lag is how far it is behind the first of the others, or ahead if negative.
	Lag time.Duration
	// Alignment is for an input on standby.
	Alignment playout.Alignment
}

// Stats returns the counts so far.
func (e *Engine) Stats() Stats {
	s, air, ordering := e.stats, &e.site.Stats, &e.ordering.Stats
	for _, p := range e.pools {
		s.Reassembly = sum(s.Reassembly, p.Stats())
	}
	s.Late, s.Lateness = air.Late+ordering.Late, cmp.Or(air.Lateness, ordering.Lateness)
	s.Restarts, s.Reordered, s.Differing = air.Restarts+ordering.Restarts, air.Reordered+ordering.Reordered, ordering.Differing
	s.Takeovers, s.Successor = air.Takeovers, air.Successor
	s.Active, s.Switches, s.SwitchCause, s.Filled = e.active(), air.Switches, air.SwitchCause, air.Filled
	s.Overruled = len(e.lanes) > 0 && e.lanes[0].buffer.Overruled()
	s.Grid, s.OnStandby = air.OnGrid, len(e.lanes) > 0 && e.lanes[0].buffer.PlaysStandby()
	s.Release = e.site.Schedule.Stats
	return s
}

func (e *Engine) active() int {
	if len(e.lanes) == 0 {
		return playout.NoInput
	}
	return e.lanes[0].buffer.Active()
}

func sum(a, b pft.Stats) pft.Stats {
	return pft.Stats{
		Incomplete: a.Incomplete + b.Incomplete, Damaged: a.Damaged + b.Damaged, TooLarge: a.TooLarge + b.TooLarge,
		Evicted: a.Evicted + b.Evicted, Conflicts: a.Conflicts + b.Conflicts,
	}
}

// InputStats returns the counts of one input.
func (e *Engine) InputStats(number int) InputStats {
	in := e.inputs[number]
	stats := in.stats
	if len(e.lanes) > 0 {
		stats.Alignment = e.lanes[0].buffer.Alignment(number)
		stats.Lost += e.lanes[0].buffer.Lost(number)
	}
	stats.Lag = in.lag.mean
	for poolInput := range in.poolInputs {
		stats.MissingFragments += inside.Of(in.pool).Missing(poolInput)
	}
	return stats
}
