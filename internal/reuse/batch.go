package reuse

// batchSize is how many values a Batch allocates together.
const batchSize = 256

// A Batch hands out new values that share one allocation. It is for those that cannot be
// used again because others may keep them. The zero value is ready.
type Batch[T any] struct{ left []T }

// New returns a zero value.
func (b *Batch[T]) New() *T { return &b.Make(1)[0] }

// Make returns n zero values.
func (b *Batch[T]) Make(n int) []T {
	if n > len(b.left) {
		b.left = make([]T, max(n, batchSize))
	}
	values := b.left[:n:n]
	b.left = b.left[n:]
	return values
}
