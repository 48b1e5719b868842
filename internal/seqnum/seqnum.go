// Package seqnum is the arithmetic of SEQ and Pseq, which wrap at 16 bits.
package seqnum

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
