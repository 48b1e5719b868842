package dcp

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/reuse"
)

// counts is what the Receiver adds to the engine's figures, and what it has
// already said about them.
type counts struct {
	packets, repaired, lost, fillers, standby uint64
	parityUsed                                [rs.ParitySize + 1]uint64
	unsettled                                 reuse.Queue[engine.Repair]

	events      events
	onStandby   bool
	log         *slog.Logger
	seen        engine.Stats
	seenRelease release.Stats
	faults      [lastingFaults]*fault.Lasting
}

type lastingFault int

const (
	losing lastingFault = iota
	late
	differing
	foreign
	takingOver
	restarting
	noCounter
	lateStamps
	absentStamps
	farStamps
	jumpingStamps
	clockSteps
	early
	lastingFaults
)

var lastingNames = [lastingFaults]string{
	losing:        "losing packets",
	late:          "getting packets too late",
	differing:     "ignoring packets that differ between the inputs",
	foreign:       "ignoring packets that are not of the feed",
	takingOver:    "changing to another sender after silence",
	restarting:    "following restarts of the sender",
	noCounter:     "ordering packets without a frame counter by SEQ",
	lateStamps:    "getting packets after their release time",
	absentStamps:  "releasing packets without a timestamp",
	farStamps:     "ignoring timestamps that are more than a minute ahead",
	jumpingStamps: "seeing timestamps jump",
	clockSteps:    "seeing the system clock step",
	early:         "releasing packets early for lack of memory",
}

func newCounts(log *slog.Logger) *counts {
	c := &counts{log: log, events: events{queue: make(chan Event, MaxEvents)}}
	for i, name := range lastingNames {
		c.faults[i] = fault.NewLasting(log, name)
	}
	return c
}

func (c *counts) close() {
	for _, f := range c.faults {
		f.Close()
	}
}

// tell passes an event on to the caller and the log.
func (c *counts) tell(level slog.Level, e Event) {
	c.events.add(e)
	ctx := context.Background()
	if e.Kind == StandbyEnded {
		ctx = fault.Relief()
	}
	c.log.Log(ctx, level, e.String())
}

func (c *counts) delivered(d *engine.Delivery, input string) {
	if d.Standby && !c.onStandby {
		c.tell(slog.LevelError, Event{Kind: StandbyBegan})
	} else if c.onStandby && !d.Standby {
		c.tell(slog.LevelInfo, Event{Kind: StandbyEnded, Input: input})
	}
	c.onStandby = d.Standby
	if d.Standby {
		c.standby++
		return
	}
	if d.Filler {
		c.fillers++
		return
	}
	if d.LostBefore > 0 {
		c.events.add(Event{Kind: Lost, Input: input, Packets: d.LostBefore}) // the log sums them up
	}
	if lost, seq := d.LostBefore-d.DroppedBefore, d.Header.Seq; lost > 0 {
		c.lost += uint64(lost)
		c.faults[losing].Add(uint64(lost), func() string { return fmt.Sprintf("%d before SEQ %d", lost, seq) })
	}
	c.packets++
	repair := d.Repair()
	if !c.count(repair) {
		c.unsettled.Push(repair)
	}
	c.settle()
}

// count reports whether the repair was settled, and so has been counted.
func (c *counts) count(repair engine.Repair) bool {
	repaired, erased, settled := repair.Result()
	if settled {
		c.parityUsed[erased]++
		if repaired {
			c.repaired++
		}
	}
	return settled
}

// settle counts the repairs that are now certain, and reports whether all are.
func (c *counts) settle() bool {
	for c.unsettled.Len() > 0 && c.count(c.unsettled.Items()[0]) {
		c.unsettled.Pop()
	}
	return c.unsettled.Len() == 0
}

// rise logs a fault whose count has risen.
func (c *counts) rise(f lastingFault, before, now uint64, detail func() string) {
	if now > before {
		c.faults[f].Add(now-before, detail)
	}
}

// observeEngine tells what has changed in the engine's figures.
func (r *Receiver) observeEngine() {
	c, now := r.counts, r.engine.Stats()
	if now == c.seen {
		return
	}
	if now.Lateness != c.seen.Lateness && now.Late > c.seen.Late {
		c.rise(late, c.seen.Late, now.Late, func() string {
			enough := (r.engine.Wait() + now.Lateness).Truncate(time.Millisecond) + time.Millisecond
			return fmt.Sprintf(r.config.named("one came after its gap was given up; Wait %v would have saved it"), enough)
		})
	}
	c.rise(differing, c.seen.Differing, now.Differing, func() string { return r.config.named("for two multiplexers, use Switch or ByCounter") })
	c.rise(foreign, c.seen.Foreign, now.Foreign, func() string {
		return "from " + senderName(now.ForeignPeer) + r.config.named("; for two multiplexers, use two inputs and Switch")
	})
	c.rise(takingOver, c.seen.Takeovers, now.Takeovers, func() string { return "now " + senderName(now.Successor) })
	c.rise(restarting, c.seen.Restarts, now.Restarts, nil)
	c.rise(noCounter, c.seen.NoCounter, now.NoCounter, nil)
	if now.Streams > 1 && c.seen.Streams <= 1 {
		c.log.Warn("streams with different PFT addresses share an input, and all are delivered: choose one with saddr= or daddr=")
	}
	if now.Switches > c.seen.Switches {
		c.tell(slog.LevelWarn, Event{Kind: Switched, Input: r.inputName(now.Active), Cause: switchCauses[now.SwitchCause], reason: now.SwitchCause})
	}
	if now.Overruled && !c.seen.Overruled {
		c.tell(slog.LevelError, Event{Kind: Overruled, Input: r.inputName(now.Active)})
	}
	if !r.offline {
		c.observeRelease(now.Release)
	}
	c.seen = now
}

func senderName(peer netip.AddrPort) string {
	if !peer.IsValid() {
		return "a file, pipe or serial line"
	}
	return peer.String()
}

func (c *counts) observeRelease(now release.Stats) {
	before := c.seenRelease
	c.rise(lateStamps, before.Late, now.Late, func() string {
		return fmt.Sprintf("the last by %v; check the offset or delay, and both clocks", now.Lateness.Round(time.Millisecond))
	})
	c.rise(absentStamps, before.Absent, now.Absent, nil)
	c.rise(farStamps, before.FarAhead, now.FarAhead, func() string { return "check both clocks" })
	c.rise(jumpingStamps, before.Jumps, now.Jumps, nil)
	c.rise(clockSteps, before.ClockSteps, now.ClockSteps, nil)
	c.rise(early, before.Early, now.Early, nil)
	c.seenRelease = now
}
