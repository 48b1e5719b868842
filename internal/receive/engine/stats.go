package engine

import (
	"cmp"
	"net/netip"
	"time"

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
	// Lateness is by how much the last late packet missed its wait, and
	// WorstLateness the most by which any did.
	Lateness, WorstLateness time.Duration
	// Streams counts the PFT address pairs that have given packets.
	Streams uint64

	// Active is the input that the switch takes, or -1. Switches counts the changes,
	// and SwitchCause is the reason for the last.
	Active      int
	Switches    uint64
	SwitchCause SwitchCause
	// Filled counts the frames that inputs on standby have stood in with.
	Filled uint64
}

func (s *Stats) add(more Stats) {
	s.Reassembly.Incomplete += more.Reassembly.Incomplete
	s.Reassembly.Damaged += more.Reassembly.Damaged
	s.Reassembly.TooLarge += more.Reassembly.TooLarge
	s.Reassembly.Evicted += more.Reassembly.Evicted
	s.Reassembly.Conflicts += more.Reassembly.Conflicts
	s.Duplicate += more.Duplicate
	s.Late += more.Late
	s.Restarts += more.Restarts
	s.Differing += more.Differing
	s.Foreign += more.Foreign
	s.Takeovers += more.Takeovers
	s.ForeignPeer = cmp.Or(more.ForeignPeer, s.ForeignPeer)
	s.Successor = cmp.Or(more.Successor, s.Successor)
	s.Reordered += more.Reordered
	s.Pooled += more.Pooled
	s.NoCounter += more.NoCounter
	s.Lateness, s.WorstLateness = max(s.Lateness, more.Lateness), max(s.WorstLateness, more.WorstLateness)
	s.Streams = max(s.Streams, more.Streams)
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
	Alignment Alignment
}

// Stats returns the counts so far.
func (e *Engine) Stats() Stats {
	stats := e.retired
	for _, m := range e.mergers {
		stats.add(m.totals())
	}
	stats.Active = -1
	if e.failover != nil {
		state := e.failover.State()
		stats.Active, stats.Switches, stats.SwitchCause, stats.Filled = state.Active, state.Switches, state.Cause, state.Filled
	}
	return stats
}

// InputStats returns the counts of one input.
func (e *Engine) InputStats(number int) InputStats {
	in := e.inputs[number]
	stats := in.stats
	if e.failover != nil {
		stats.Alignment = e.failover.Alignment(number)
	}
	stats.Lag = in.lag.mean
	for poolInput := range in.poolInputs {
		stats.MissingFragments += in.merger.pool.Missing(poolInput)
	}
	return stats
}
