package reuse

// A Queue is first in, first out, and allocates only when it grows. Its items
// stay in one slice. The zero value is empty.
type Queue[T any] struct {
	all   []T
	taken int // from the start of all
}

// Items returns a view of the queue, oldest first, that lasts until the next Push.
func (q *Queue[T]) Items() []T { return q.all[q.taken:] }

// Len returns the number of items.
func (q *Queue[T]) Len() int { return len(q.all) - q.taken }

// Push adds items at the end.
func (q *Queue[T]) Push(items ...T) {
	// Moving only when half is spent keeps the copying linear.
	if len(q.all)+len(items) > cap(q.all) && q.taken >= q.Len() {
		n := copy(q.all, q.Items())
		clear(q.all[n:])
		q.all, q.taken = q.all[:n], 0
	}
	q.all = append(q.all, items...)
}

// Pop takes the oldest item, which must exist.
func (q *Queue[T]) Pop() T {
	var zero T
	item := q.all[q.taken]
	q.all[q.taken] = zero
	q.taken++
	if q.taken == len(q.all) {
		q.all, q.taken = q.all[:0], 0
	}
	return item
}
