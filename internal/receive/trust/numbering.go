package trust

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// maxRuns is how many runs are remembered. Only a trusted key can start one.
	maxRuns = 256
	// recentPackets is how many payloads are kept to compare signers by: 24 s of DAB.
	recentPackets = 1024
	// unrelated is how far from the last number a run begins that shares nothing with
	// it, so that it is taken for a restart and not for a gap.
	unrelated = 20_000
)

// A run is one start of a signer. Its counter plus its offset is a packet's number.
type run struct {
	offset uint16
	// serial orders runs by their first packet, and used by their last.
	serial, used uint64
	// delivered is its highest counter that has left.
	delivered    uint64
	hasDelivered bool
}

func (r *run) numberOf(counter uint64) uint16 { return uint16(counter) + r.offset }
func (r *run) passed(counter uint64) bool     { return r.hasDelivered && counter <= r.delivered }

// A sighting is where a payload was last seen.
type sighting struct {
	run    *run
	number uint16
	at     uint64
	// repeats means that one run has sent it under two numbers, as with silence.
	repeats bool
}

type datedPayload struct{ payload, at uint64 }

// A numbering gives the runs of all signers one set of numbers.
type numbering struct {
	runs    map[signature.Run]*run
	packets uint64
	recent  map[uint64]sighting
	byAge   reuse.Queue[datedPayload]
	// latest is the last packet of the run that was last delivered or, before that, seen.
	latest timeline.Position
}

func newNumbering() numbering {
	return numbering{runs: map[signature.Run]*run{}, recent: map[uint64]sighting{}}
}

func digestOf(payload uint64, number uint16) uint64 {
	const golden = 0x9E3779B97F4A7C15 // spreads the number over all bits
	return payload + uint64(number)*golden
}

func (n *numbering) hasPayload(payload uint64) bool {
	_, found := n.recent[payload]
	return found
}

func (n *numbering) isRecent(payload uint64, number uint16) bool {
	seen, found := n.recent[payload]
	return found && !seen.repeats && seen.number == number
}

func (n *numbering) runFor(id signature.Run) *run {
	if n.runs[id] == nil {
		if len(n.runs) == maxRuns {
			byUse := func(a, b signature.Run) int { return cmp.Compare(n.runs[a].used, n.runs[b].used) }
			delete(n.runs, slices.MinFunc(slices.Collect(maps.Keys(n.runs)), byUse))
		}
		n.runs[id] = &run{serial: n.packets}
	}
	n.runs[id].used = n.packets
	return n.runs[id]
}

// number returns a packet's number, and learns from it how its run lies to the others.
func (c *Checker) number(s signature.Signed, payload uint64, frame mdi.Frame) uint16 {
	c.packets++
	isNew := c.runs[s.Run] == nil
	r := c.runFor(s.Run)
	if isNew {
		r.offset = c.firstNumber(frame) - uint16(s.Counter)
	}
	seen, found := c.recent[payload]
	// Of two signers with the same payload, the one that came later takes the other's number.
	switch difference := seen.number - r.numberOf(s.Counter); {
	case !found || difference == 0:
	case seen.run == r || seen.repeats:
		seen.repeats = true
	case seen.run.serial < r.serial:
		r.offset += difference
	default:
		seen.run.offset -= difference
	}
	number := r.numberOf(s.Counter)
	c.remember(payload, sighting{run: r, number: number, at: c.packets, repeats: seen.repeats})
	if c.lastRun == nil || c.lastRun == r {
		c.latest = timeline.Position{Seq: number, Frame: frame}
	}
	return number
}

// firstNumber places a new run by its frame counter, if that is near the feed's.
func (n *numbering) firstNumber(frame mdi.Frame) uint16 {
	frames, counted := timeline.FramesAhead(frame, n.latest.Frame)
	stamped := !frame.Time.IsZero() && !n.latest.Frame.Time.IsZero()
	inStep := !stamped || (frame.Time.Sub(n.latest.Frame.Time)-time.Duration(frames)*frame.Period).Abs() < frame.Period
	if counted && inStep && frames >= -recentPackets && frames <= seqnum.MaxGap {
		return n.latest.Seq + uint16(frames)
	}
	return n.latest.Seq + unrelated
}

func (n *numbering) remember(payload uint64, seen sighting) {
	n.recent[payload] = seen
	n.byAge.Push(datedPayload{payload, seen.at})
	if n.byAge.Len() > recentPackets {
		if oldest := n.byAge.Pop(); n.recent[oldest.payload].at == oldest.at {
			delete(n.recent, oldest.payload)
		}
	}
}
