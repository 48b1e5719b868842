package engine

import (
	"math/bits"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/seen"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

// fileCopies is for how many packets of a file their copies are kept in mind.
const fileCopies = 1024

// copies is what the paths have brought of one packet.
type copies struct {
	delivery.Copies
	key     uint64
	arrival uint64
	ready   time.Time
	// first is the earliest copy that one input gave alone, without its bytes. It was whole at firstWhole.
	first      pft.Packet
	firstWhole tick
	// whole has a bit for each input that gave it alone.
	whole uint64
	// outcomeRoom spares two or three paths an allocation for Outcomes.
	outcomeRoom [3]*pft.Outcome
}

// A copyLog has the copies of the recent packets, for the counts of each path. It decides
// nothing, and is empty unless several inputs are merged.
type copyLog struct {
	byKey map[uint64]*copies
	byAge reuse.Queue[*copies]
	// closed is how many of byAge are closed.
	closed int
	batch  reuse.Batch[copies]
}

func (log *copyLog) forgetCopies() { clear(log.byKey) }

// noteCopy enters a packet in the log, and reports whether to count it if it
// is a duplicate. One that pooling gave was never sent as a copy of its own.
func (e *Engine) noteCopy(a *delivery.Arrival, p *pft.Packet) (sentAsCopy bool) {
	in := e.inputs[a.Input]
	if len(e.site.Priority) == 1 || e.site.Mode == playout.Switch {
		in.stats.Whole++
		return true
	}
	key, bit := a.Digest, uint64(1)<<in.number
	byCounter := e.site.Mode == playout.ByCounter && a.Frame.CounterModulus != 0
	if byCounter {
		key = a.Frame.Counter
	}
	c := e.byKey[key]
	isNew := c == nil || byCounter && c.whole&bit != 0
	if isNew {
		if e.byKey == nil {
			e.byKey = map[uint64]*copies{}
		}
		c = e.batch.New()
		*c = copies{key: key, arrival: e.arrivals, ready: e.now}
		c.Outcomes = c.outcomeRoom[:0]
		e.byKey[key] = c
		e.byAge.Push(c)
	}
	a.Copies = &c.Copies
	if c.whole&bit != 0 {
		return !p.Pooled
	}
	if p.Outcome == nil {
		c.WithoutFEC = true
	} else if len(c.Outcomes) < MaxInputs {
		c.Outcomes = append(c.Outcomes, p.Outcome)
	}
	if p.Pooled {
		in.lag.notePooled(p.Ready.Sub(p.Time), e.now)
		in.sharesPackets = true
		return false
	}
	in.stats.Whole++
	c.whole |= bit
	if c.whole == bit {
		c.first, c.firstWhole = *p, a.Whole
		c.first.Bytes = nil
		return isNew // the log forgets sooner than the stream does
	}
	e.compare(c, a, p)
	return true
}

// compare learns what two copies of a packet tell about their paths.
func (e *Engine) compare(c *copies, a *delivery.Arrival, p *pft.Packet) {
	first, second := e.inputs[inputOf(c.first.Input)], e.inputs[a.Input]
	if first == nil {
		return
	}
	if !p.Ready.IsZero() && !c.first.Ready.IsZero() {
		behind := a.Whole - c.firstWhole
		second.lag.note(behind, e.now)
		if bits.OnesCount64(c.whole) == 2 {
			first.lag.note(-behind, e.now)
		}
	}
	first.sharesPackets = true
	second.sharesPackets = true
	if first.pool == second.pool {
		inside.Of(first.pool).Align(c.first, *p)
	}
}

// credit counts a delivery, and the gap before it, for or against the paths.
func (e *Engine) credit(d *Delivery) {
	e.begun = true
	if d.Copies != nil {
		d.Copies.Delivered = true
	} else if in := e.inputs[d.Input]; in != nil && !d.Filler {
		in.stats.Alone++
	}
	if lost := d.LostBefore - d.DroppedBefore; lost > 0 && e.site.Mode != playout.Switch {
		for _, number := range e.site.Priority {
			e.inputs[number].stats.Lost += uint64(lost)
		}
	}
}

// settleCopies closes and forgets the log's entries that have had their time, or all.
func (e *Engine) settleCopies(all bool) {
	older := func(c *copies, live time.Duration, offline uint64) bool {
		if e.config.Offline {
			return all || e.arrivals-c.arrival > offline*uint64(len(e.inputs))
		}
		return all || e.now.Sub(c.ready) >= live
	}
	for ; e.closed < e.byAge.Len(); e.closed++ {
		c := e.byAge.Items()[e.closed]
		if !c.Intact() && !older(c, e.site.Wait, seqnum.Reorder) {
			break
		}
		c.Closed = true
	}
	// A frame may be held for its time for longer than its copies take.
	span := max(remembered, 4*e.site.Wait)
	for e.byAge.Len() > 0 {
		c := e.byAge.Items()[0]
		isHeld := !c.Delivered && e.site.Schedule.Timed() && !older(c, span+time.Minute, 0)
		if e.byAge.Len() <= seen.Remembered && (isHeld || !older(c, span, fileCopies)) {
			return
		}
		e.byAge.Pop()
		e.closed = max(e.closed-1, 0)
		c.Closed = true
		if e.byKey[c.key] == c {
			delete(e.byKey, c.key)
		}
		if c.Delivered {
			e.creditCopies(c)
		}
	}
}

func (e *Engine) closingDeadline() tick {
	if e.closed < e.byAge.Len() {
		return e.byAge.Items()[e.closed].ready.Sub(e.epoch) + e.site.Wait
	}
	return delivery.Never
}

func (e *Engine) creditCopies(c *copies) {
	if c.whole == 0 {
		e.stats.Pooled++
	}
	for _, number := range e.site.Priority {
		in := e.inputs[number]
		// At the end of a run, a slow path's last copies are still on their way.
		onItsWay := !e.config.Offline && e.now.Sub(c.ready) < in.lag.peak() && e.now.Sub(in.heard) < maxLagWait
		switch {
		case c.arrival <= in.since:
		case c.whole == 1<<number:
			in.stats.Alone++
		case e.config.Offline && !in.sharesPackets: // files that share no packet follow each other
		case c.whole>>number&1 == 0 && !onItsWay:
			in.stats.Lost++
		}
	}
}
