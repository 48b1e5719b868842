package dcp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// ReceiverStats are the counts of a [Receiver].
type ReceiverStats struct {
	// Delivered packets have been returned by Receive.
	Delivered uint64
	// Repaired is how many of them needed FEC on every path, because a fragment never
	// came or a data byte was wrong. It is settled Wait after a packet's delivery.
	Repaired uint64
	// ParityUsed counts the settled packets by how many bytes of their worst codeword
	// were missing on their best path. FEC can stand in for 48.
	ParityUsed [rs.ParitySize + 1]uint64
	// Pooled packets could be had from no input alone. It is settled like [InputStats.Lost].
	Pooled uint64
	// Lost is how many numbers between the delivered packets were given up.
	Lost uint64
	// Duplicate packets had the SEQ and the bytes of an earlier one. Late ones came
	// after their number was given up, or were at odds with the input that delivers.
	Duplicate, Late uint64
	// Foreign packets were not of the feed: a second sender's, or old ones from its own.
	Foreign uint64
	// Reordered packets came after one that follows them, and were put back.
	Reordered uint64
	// Restarts is how often the sender's SEQ began anew.
	Restarts uint64
	// Waiting packets are whole, and wait for their turn, their time or Receive.
	Waiting uint64
	// Wait is how long a gap is now waited for.
	Wait time.Duration
	// Switches counts the changes of input under [Sources.Switch].
	Switches uint64
	// Fillers were made in place of lost packets, and are not among the Delivered.
	Fillers uint64
	// Standby frames came from the standby programme, and are among neither.
	Standby uint64
	// Filled packets came from an input on standby, in place of one that the active
	// input lacked.
	Filled uint64
	// OnStandby means that the standby programme is on air.
	OnStandby  bool
	Grid       GridStats
	Release    ReleaseStats
	Reassembly pft.Stats
	// Inputs is in the order of the addresses.
	Inputs []InputStats
}

// ReleaseStats are the counts of [Timing].
type ReleaseStats struct {
	// Timed packets had a time to leave at, and Late ones had missed it.
	Timed, Late uint64
	// Absent timestamps and those more than a minute ahead (FarAhead) give no time.
	// Jumps did not carry on from the one before.
	Absent, FarAhead, Jumps uint64
	// ClockSteps counts the steps of the system clock of 100 ms or more.
	ClockSteps uint64
	// Dropped packets were late under DropLate, or came after their filler.
	// Early ones left for lack of memory.
	Dropped, Early uint64
	// A margin is the time that a packet had left when it was ready. RecentMargin is
	// the least of the last second or two. Strays are left out.
	MinMargin, MeanMargin, MaxMargin, RecentMargin time.Duration
}

// InputStats are the counts of one input.
type InputStats struct {
	transport.InputStats
	Address string
	// Local is where the input listens, if it does.
	Local netip.AddrPort
	// Packets and Fragments are the valid bare AF packets and PFT fragments.
	Packets, Fragments uint64
	// MissingFragments never came, of packets of which the input brought a part.
	MissingFragments uint64
	// Whole packets could be had from this input alone, and Lost ones could not.
	// Alone ones were whole on no other. With several inputs, Lost and Alone are
	// settled 10 s after a packet, so that a late copy is no loss.
	Whole, Lost, Alone uint64
	// Foreign is this input's part of [ReceiverStats.Foreign]. The last such packet came
	// from ForeignPeer.
	Foreign     uint64
	ForeignPeer netip.AddrPort
	// Lag is how far the input is behind the first of the others, or ahead if negative.
	Lag time.Duration
	// Active says that [Sources.Switch] takes this input.
	Active bool
	// Forced and Disabled follow [Receiver.Force] and [Receiver.Disable].
	Forced, Disabled bool
	// Overruled means that it is forced, but has been silent for so long that another is on air.
	Overruled bool
	// Alignment is for an input on standby.
	Alignment Alignment
}

// An Alignment compares an input on standby with the active one, as of the last time
// that both worked.
type Alignment struct {
	// Known is false until they have.
	Known bool
	// Aligned means that equal frame counters have timestamps within one frame or,
	// without timestamps, come at about the same time.
	Aligned bool
	// Offset is by how much its timestamps are later at equal frame counters.
	Offset time.Duration
}

// Stats returns the counts so far. They are final after Close.
func (r *Receiver) Stats() ReceiverStats {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.settle()
	c, e := r.counts, r.engine.Stats()
	e.Reassembly.Incomplete -= r.unread
	stats := ReceiverStats{
		Delivered: c.packets, Repaired: c.repaired, ParityUsed: c.parityUsed, Pooled: e.Pooled, Lost: c.lost,
		Duplicate: e.Duplicate, Late: e.Late, Foreign: e.Foreign, Reordered: e.Reordered, Restarts: e.Restarts,
		Waiting: uint64(r.waiting()), Wait: r.engine.Wait(),
		Switches: e.Switches, Filled: e.Filled, Fillers: c.fillers, Standby: c.standby, Reassembly: e.Reassembly,
	}
	s := e.Release
	stats.Grid, stats.OnStandby = GridStats(e.Grid), e.OnStandby
	if r.fileAir != nil {
		s = r.fileAir.site.Schedule.Stats
		stats.Grid, stats.OnStandby = GridStats(r.fileAir.site.OnGrid), r.fileAir.buffer.PlaysStandby()
	}
	stats.Release = ReleaseStats{
		Timed: s.Timed, Late: s.Late, Absent: s.Absent, FarAhead: s.FarAhead, Jumps: s.Jumps, ClockSteps: s.ClockSteps,
		Dropped: s.Dropped, Early: s.Early, MinMargin: s.MinMargin, MaxMargin: s.MaxMargin, RecentMargin: s.RecentMargin,
		MeanMargin: s.MeanMargin,
	}
	for _, in := range r.inputs {
		s := r.inputStats(in)
		s.Active = in.number == e.Active
		s.Overruled = in.forced && e.Overruled
		stats.Inputs = append(stats.Inputs, s)
	}
	return stats
}

func (r *Receiver) waiting() int {
	packets := r.ready.Len() + r.engine.Waiting()
	if a := r.fileAir; a != nil {
		packets += a.buffer.Waiting() + a.ready.Len()
	}
	return packets
}

func (r *Receiver) inputStats(in *input) InputStats {
	e := r.engine.InputStats(in.number)
	stats := InputStats{
		Forced: in.forced, Disabled: in.disabled,
		InputStats: in.Stats(), Address: in.address.String(), Local: in.LocalAddr(),
		Packets: e.Packets, Fragments: e.Fragments, MissingFragments: e.MissingFragments,
		Whole: e.Whole, Lost: e.Lost, Alone: e.Alone, Foreign: e.Foreign, ForeignPeer: e.ForeignPeer, Lag: e.Lag,
		Alignment: Alignment(e.Alignment),
	}
	in.faults.AddTo(stats.Faults)
	stats.RefusedPeer = cmp.Or(in.faults.Refused(), stats.RefusedPeer)
	return stats
}

// inputName returns the address of the input with that number in the engine.
func (r *Receiver) inputName(number int) string {
	if i := slices.IndexFunc(r.inputs, func(in *input) bool { return in.number == number }); i >= 0 {
		return r.inputs[i].name
	}
	return "no input"
}
