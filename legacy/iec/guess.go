package iec

import "bytes"

// headerSize returns how many octets of a variable frame give its length and
// vouch for it, or 0 if the link has no such frames.
func (l Link) headerSize() int {
	switch {
	case l.Format == FT12:
		return headerFT12
	case l.Format == FT11 || l.Fixed != 0:
		return 0
	default:
		return 2*l.startSize() + 1 + l.inHeader()
	}
}

// guessExtents returns the sizes that the frame at the start of b may have if one
// field of its header is wrong, and nil if it does not look like such a frame.
// The guesses serve only to count bad frames, never to deliver or skip one.
func (l Link) guessExtents(b []byte) (extents []int) {
	size := l.headerSize()
	if size == 0 || len(b) < size {
		return nil
	}
	if l.Format == FT12 {
		first, second := b[0] == startVariable, b[3] == startVariable
		if first && second || (first || second) && b[1] == b[2] {
			return []int{size + int(b[1]) + 2, size + int(b[2]) + 2}
		}
		return nil
	}
	word, starts, header := l.startSize(), l.starts(), bytes.Clone(b[:size])
	checkedFrom, counted := l.headerRules()
	started := l.word(b) == starts[0] || l.word(b) == starts[1]
	l.appendWord(header[:0], starts[0]) // which DNP3's check covers
	for length := counted; length <= maxLength; length++ {
		header[word] = byte(length)
		asRead, checked := header[word] == b[word], l.word(b[size-word:]) == l.check(header[checkedFrom:size-word])
		if asRead && checked || started && (asRead || checked) {
			extents = append(extents, size+l.bodySize(length-counted))
		}
	}
	return extents
}
