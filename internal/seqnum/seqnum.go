// Package seqnum is the arithmetic of SEQ and Pseq, which wrap at 16 bits.
package seqnum

const (
	// MaxGap is the longest jump forward that counts as loss although no silence explains
	// it. That is 72 s of DAB, and leaves a restart a chance of 95% to be seen as one.
	MaxGap = 3000
	// Reorder is how many packets apart reordering and spreading can put two neighbours.
	// Within it one number makes another plausible, and a file is reordered no further.
	Reorder = 64
)

// Ahead returns how far a lies past b by the shorter way round. It is negative
// when a lies before b.
func Ahead(a, b uint16) int { return int(int16(a - b)) }

// Follows reports whether a lies 1 to limit past b.
func Follows(a, b uint16, limit int) bool {
	d := Ahead(a, b)
	return d >= 1 && d <= limit
}

// Near reports whether a and b are at most limit apart.
func Near(a, b uint16, limit int) bool {
	d := Ahead(a, b)
	return d >= -limit && d <= limit
}

// Mod is the remainder that is never negative.
func Mod[T ~int64](a, modulus T) T { return (a%modulus + modulus) % modulus }

// Nearest unwraps a number: it returns the one closest to around that equals n but for wraps.
func Nearest(n, around, modulus int64) int64 {
	return around + Mod(n-around+modulus/2, modulus) - modulus/2
}
