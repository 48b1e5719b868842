package release

import (
	"cmp"
	"slices"
	"time"
)

const (
	// MaxBytes is the memory of a Queue. Past it, the oldest packets leave early.
	MaxBytes = 64 << 20
	// itemCost is the memory that a packet takes besides its bytes.
	itemCost = 512
)

type held[T any] struct {
	placement
	item T
	cost int
}

// A Queue holds packets, in their order, until each is due.
type Queue[T any] struct {
	schedule
	items []held[T]
	bytes int
	// stepped is by how much the clock has stepped without the held packets following.
	stepped time.Duration
	// target is what the rule glides to.
	target Rule
}

// NewQueue returns an empty Queue.
func NewQueue[T any](rule Rule) *Queue[T] {
	return &Queue[T]{schedule: schedule{rule: rule}, target: rule}
}

// Add takes the next packet, and reports whether it was kept.
func (q *Queue[T]) Add(item T, a Arrival) bool {
	q.glide(a)
	q.followClock(a)
	p := q.place(a)
	if p.settles != nil {
		q.settle(*p.settles)
	}
	if p.late && q.rule.DropLate {
		q.stats.Dropped++
		return false
	}
	if p.leads {
		q.makeWay(p, a.Frame.Period)
	}
	for _, line := range q.abandoned(p, a) {
		q.hurry(line, p.due)
	}
	q.items = append(q.items, held[T]{item: item, placement: p, cost: a.Size + itemCost})
	q.bytes += a.Size + itemCost
	return true
}

// followClock moves the held packets with a step of the clock, unless that puts
// them further ahead than a timestamp is believed.
func (q *Queue[T]) followClock(a Arrival) {
	step := a.Wall.Sub(q.last.Wall) - a.Now.Sub(q.last.Now)
	if !q.last.Now.IsZero() && q.rule.Stamps && step.Abs() >= minClockStep {
		q.stats.ClockSteps++
		q.stepped += step
	}
	if q.stepped == 0 {
		return
	}
	_, believed := q.rule.Margin(a.Frame, a.Wall)
	if !believed && (!a.Frame.Time.IsZero() || q.stepped < -MaxAhead) {
		return
	}
	step, q.stepped = q.stepped, 0
	// Packets in rhythm or after a delay were not placed by the clock.
	for i := range q.items {
		if h := &q.items[i]; h.line != nil && h.line.stamped {
			h.due, h.slot.due = h.due.Add(-step), h.slot.due.Add(-step)
		}
	}
	for _, line := range q.lines {
		line.due = line.due.Add(-step)
	}
}

// settle applies the verdict on a packet that was in doubt, if it is still held.
func (q *Queue[T]) settle(v verdict) {
	i, found := slices.BinarySearchFunc(q.items, v.index, func(h held[T], index int64) int { return cmp.Compare(h.index, index) })
	switch {
	case !found:
	case v.late && q.rule.DropLate:
		q.stats.Dropped++
		q.bytes -= q.items[i].cost
		q.items = slices.Delete(q.items, i, i+1)
	default:
		q.items[i].due, q.items[i].late = v.due, v.late
	}
}

// makeWay keeps the packets of other timelines from holding up the stream's own.
// Those that were believed are moved no further than they have to be.
func (q *Queue[T]) makeWay(p placement, period time.Duration) {
	limit := p.due
	for i := len(q.items) - 1; i >= 0; i-- {
		switch h := &q.items[i]; {
		case h.line == p.line && h.leads:
			return // it has made way for itself
		case h.line == p.line:
			if !h.late {
				limit = earlier(limit, h.due)
			}
		case h.line != nil && h.line.stamped && !p.line.stamped:
			// A timestamp outranks the lack of one.
		case h.slot.line == p.line && (h.line == nil || !h.line.believed):
			h.due = earlier(h.slot.due, limit)
		case h.line != nil && !h.line.believed && h.due.After(limit):
			h.due = earlier(limit, p.due.Add(-time.Duration(p.index-h.index)*period))
		default:
			h.due = earlier(h.due, limit)
		}
	}
}

// hurry has the packets of a timeline leave by a given time.
func (q *Queue[T]) hurry(line *timeline, by time.Time) {
	for i := range q.items {
		if h := &q.items[i]; h.line == line {
			h.due = earlier(h.due, by)
		}
	}
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// Len returns the number of packets that are held.
func (q *Queue[T]) Len() int { return len(q.items) }

// Full reports whether the next packet has to leave for lack of room.
func (q *Queue[T]) Full() bool { return q.bytes > MaxBytes && len(q.items) > 1 }

// Wait returns how long it is until the next packet leaves. The queue must not be empty.
func (q *Queue[T]) Wait(now time.Time) time.Duration {
	if q.Full() {
		return 0
	}
	return max(q.items[0].due.Sub(now), 0)
}

// A Turn is when a packet leaves.
type Turn struct {
	Due time.Time
	// InRhythm means that it is on time and no stray, so the next is due a period later.
	InRhythm bool
}

// Peek returns the next packet. The queue must not be empty.
func (q *Queue[T]) Peek() (T, Turn) {
	h := &q.items[0]
	ofStream := h.line != nil && (h.line.believed || q.current == nil)
	return h.item, Turn{Due: h.due, InRhythm: ofStream && !h.late}
}

// Drop removes the next packet, and counts it as dropped.
func (q *Queue[T]) Drop() {
	q.stats.Dropped++
	q.Take(q.items[0].due)
}

// Take removes the next packet, due or not.
func (q *Queue[T]) Take(now time.Time) T {
	h := q.items[0]
	if q.Full() && h.due.After(now) {
		q.stats.Early++
	}
	q.items[0], q.items = held[T]{}, q.items[1:]
	q.bytes -= h.cost
	return h.item
}

// Stats returns the counts so far.
func (q *Queue[T]) Stats() Stats { return q.stats.Stats }
