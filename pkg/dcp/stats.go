package dcp

import (
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/engine"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// ReceiverStats are the counts of a [Receiver].
type ReceiverStats struct {
	// Delivered packets have been returned by Receive.
	Delivered uint64
	// Repaired is how many of them needed FEC, because a fragment never came or
	// a data byte was wrong. It is settled Wait after a packet's delivery.
	Repaired uint64
	// Lost is how many SEQ numbers between them were given up.
	Lost uint64
	// Duplicate packets had the SEQ and the bytes of an earlier one. Late ones
	// came after their number was given up.
	Duplicate, Late uint64
	// Restarts is how often the sender's SEQ began anew.
	Restarts uint64
	// Waiting packets are whole, and wait for their turn or for Receive.
	Waiting    uint64
	Reassembly pft.Stats
	// Inputs is in the order of the addresses.
	Inputs []InputStats
}

// InputStats are the counts of one input.
type InputStats struct {
	transport.InputStats
	Address string
	// Local is where the input listens, if it does.
	Local netip.AddrPort
	// Packets and Fragments are the valid bare AF packets and PFT fragments.
	Packets, Fragments uint64
}

// Stats returns the counts so far. They are final after Close.
func (r *Receiver) Stats() ReceiverStats {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.settle()
	e := r.engine.Stats()
	stats := ReceiverStats{
		Delivered: r.counts.packets, Repaired: r.counts.repaired, Lost: r.counts.lost,
		Duplicate: e.Duplicate, Late: e.Late, Restarts: e.Restarts, Reassembly: e.Reassembly,
		Waiting: uint64(len(r.ready) + r.engine.Waiting()),
	}
	for _, in := range r.inputs {
		stats.Inputs = append(stats.Inputs, r.inputStats(in))
	}
	return stats
}

func (r *Receiver) inputStats(in *input) InputStats {
	valid := r.engine.InputStats(in.number)
	stats := InputStats{in.Stats(), in.address.String(), in.LocalAddr(), valid.Packets, valid.Fragments}
	in.faults.AddTo(stats.Faults)
	return stats
}

// counts is what the Receiver adds to the engine's figures, and what it has
// already said about them.
type counts struct {
	packets, repaired, lost uint64
	unsettled               []*pft.Outcome

	seen                           engine.Stats
	lossLog, lateLog, restartedLog fault.Throttle
}

func (c *counts) delivered(d engine.Delivery, log *slog.Logger) {
	c.packets++
	if d.Outcome != nil {
		c.unsettled = append(c.unsettled, d.Outcome)
	}
	c.settle()
	if c.lost += uint64(d.LostBefore); d.LostBefore > 0 && c.lossLog.Allow() {
		log.Warn(fmt.Sprintf("packets lost before SEQ %d: %d (%d so far)", d.Header.Seq, d.LostBefore, c.lost))
	}
}

// settle counts the repairs that are now certain, and reports whether all are.
func (c *counts) settle() bool {
	for ; len(c.unsettled) > 0 && c.unsettled[0].Settled(); c.unsettled = c.unsettled[1:] {
		if c.unsettled[0].Repaired() {
			c.repaired++
		}
	}
	return len(c.unsettled) == 0
}

func (c *counts) observe(now engine.Stats, config ReceiverConfig) {
	if now.Late > c.seen.Late && now.WorstLateness > 0 && c.lateLog.Allow() {
		enough := (config.Wait + now.WorstLateness).Truncate(time.Millisecond) + time.Millisecond
		config.Log.Warn(fmt.Sprintf("a packet came after its gap was given up (%d so far); --wait %v would have saved it", now.Late, enough))
	}
	if now.Restarts > c.seen.Restarts && c.restartedLog.Allow() {
		config.Log.Info(fmt.Sprintf("the sender has restarted (%d so far)", now.Restarts))
	}
	if now.Streams > 1 && c.seen.Streams <= 1 {
		config.Log.Warn("streams with different PFT addresses share an input, and all are delivered: choose one with saddr= or daddr=")
	}
	c.seen = now
}
