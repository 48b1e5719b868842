package release

import "time"

const (
	// MaxBytes is the memory of a Queue. Past it, the oldest packets leave early.
	MaxBytes = 64 << 20
	// itemCost is the memory that a packet takes besides its bytes.
	itemCost = 512
)

type held[T any] struct {
	item  T
	due   time.Time
	index int64
	cost  int
}

// A Queue holds packets, in their order, until each is due.
type Queue[T any] struct {
	schedule
	items []held[T]
	bytes int
}

// NewQueue returns an empty Queue.
func NewQueue[T any](rule Rule) *Queue[T] { return &Queue[T]{schedule: schedule{rule: rule}} }

// Add takes the next packet, and reports whether it was kept.
func (q *Queue[T]) Add(item T, a Arrival) bool {
	p := q.place(a)
	for i := len(q.items) - 1; i >= 0 && !p.vouched.IsZero() && q.items[i].index >= p.vouchedIndex; i-- {
		if q.items[i].index == p.vouchedIndex {
			q.items[i].due = p.vouched
		}
	}
	if p.trusted {
		q.pullForward(p, a.Frame.Period)
	}
	if p.late && q.rule.DropLate {
		q.stats.Dropped++
		return false
	}
	q.items = append(q.items, held[T]{item, p.due, q.index, a.Size + itemCost})
	q.bytes += a.Size + itemCost
	return true
}

// pullForward keeps earlier packets from holding up one that is due. After a
// jump the queue is not in order of time, so all of it is looked at.
func (q *Queue[T]) pullForward(p placement, period time.Duration) {
	jumped := !p.vouched.IsZero()
	for i := len(q.items) - 1; i >= 0; i-- {
		h := &q.items[i]
		if !h.due.After(p.due) {
			if !jumped {
				return
			}
			if h.index == p.vouchedIndex {
				continue // its own stamp has just been borne out
			}
		}
		if inRhythm := p.due.Add(-time.Duration(q.index-h.index) * period); inRhythm.Before(h.due) {
			h.due = inRhythm
		}
	}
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
func (q *Queue[T]) Stats() Stats { return q.stats }
