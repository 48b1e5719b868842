// Package fold shortens the input of a CRC whose highest bit comes first, by carry-less
// multiplication.
package fold

// BlockSize is how many bytes are left of what is folded.
const BlockSize = 16

// lanes is how many blocks are worked on at once.
const lanes = 4

// A Folder serves one polynomial.
type Folder struct {
	width int
	// factors move the low and the high half of a block on by one block, and by
	// a block for each lane. They are powers of x modulo the polynomial.
	factors [4]uint64
}

// New takes a polynomial of up to 32 bits, without its highest term.
func New(polynomial uint32, width int) *Folder {
	power := func(bytes int) uint64 {
		value := uint64(1)
		for range 8 * bytes {
			value <<= 1
			value ^= value >> width * (1<<width | uint64(polynomial))
		}
		return value
	}
	return &Folder{width, [4]uint64{power(BlockSize), power(BlockSize + 8), power(lanes * BlockSize), power(lanes*BlockSize + 8)}}
}

// Fold reduces the first n bytes of b to rest, which takes a register of zero to where they would
// have taken the one given. n is 0 if b is short, or the processor cannot help.
func (f *Folder) Fold(rest *[BlockSize]byte, register uint32, b []byte) (n int) {
	if len(b) < lanes*BlockSize || !canFold {
		return 0
	}
	n = len(b) - len(b)%BlockSize
	fold(rest, register<<(32-f.width), b[:n], &f.factors)
	return n
}
