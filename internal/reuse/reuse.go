// Package reuse keeps spent objects and buffers for their next use, so that a
// steady stream allocates nothing. Unlike sync.Pool it has a limit, takes no
// lock, and does not depend on when the garbage collector runs.
package reuse

const (
	// MaxObjects is the most that an Objects keeps.
	MaxObjects = 1024
	// MaxBytes is the most that a Buffers keeps.
	MaxBytes = 8 << 20
	// bufferCost is the memory that a buffer takes besides its bytes.
	bufferCost = 64
)

// Objects is a free list of one type. The zero value is empty.
type Objects[T any] struct{ spare []*T }

// Get returns a zero T, or one that was put, as it was left.
func (o *Objects[T]) Get() *T {
	last := len(o.spare) - 1
	if last < 0 {
		return new(T)
	}
	object := o.spare[last]
	o.spare[last], o.spare = nil, o.spare[:last]
	return object
}

// Put takes an object that nothing will use any more.
func (o *Objects[T]) Put(object *T) {
	if len(o.spare) < MaxObjects {
		o.spare = append(o.spare, object)
	}
}
