package reuse

import "math/bits"

// Buffers come in four sizes for each power of two, from 64 bytes to 2 MiB.
const (
	smallest = 64
	classes  = 4*15 + 1
)

func sizeOf(class int) int { return (4 + class%4) * (smallest / 4) << (class / 4) }

// classBelow returns the largest class whose size is at most n ≥ smallest.
func classBelow(n int) int {
	doublings := bits.Len(uint(n/smallest)) - 1
	return 4*doublings + n>>doublings/(smallest/4) - 4
}

// Buffers is a free list of byte slices. The zero value is empty.
type Buffers struct {
	spare [classes][][]byte
	bytes int
}

// Get returns an empty buffer with room for n bytes. It has at most half as much
// again, or 64 bytes, so that limits that count lengths still bound memory.
func (b *Buffers) Get(n int) []byte {
	class := 0
	if n > smallest {
		class = classBelow(n-1) + 1
	}
	if class >= classes {
		return make([]byte, 0, n)
	}
	spare := b.spare[class]
	last := len(spare) - 1
	if last < 0 {
		return make([]byte, 0, sizeOf(class))
	}
	buffer := spare[last]
	spare[last], b.spare[class] = nil, spare[:last]
	b.bytes -= cap(buffer) + bufferCost
	return buffer
}

// Clone returns a copy of content.
func (b *Buffers) Clone(content []byte) []byte { return append(b.Get(len(content)), content...) }

// Put takes a buffer that nothing will use any more, up to its capacity.
func (b *Buffers) Put(buffer []byte) {
	size := cap(buffer)
	if size < smallest || size > sizeOf(classes-1) {
		return
	}
	if b.bytes+size+bufferCost > MaxBytes {
		*b = Buffers{} // or sizes that are no longer asked for would keep the room
	}
	class := classBelow(size)
	b.spare[class] = append(b.spare[class], buffer[:0])
	b.bytes += size + bufferCost
}
