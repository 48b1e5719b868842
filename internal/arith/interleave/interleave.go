// Package interleave moves bytes between an RS block and the payloads of its
// fragments (ETSI TS 102 821 clause 7.3.2). The block is a table with a column
// for each fragment, stored row by row.
//
// It transposes strips of eight columns, a tile of rows at a time. Where strips
// or tiles do not come out even, the last overlaps the one before.
package interleave

// Slack is how many bytes a block must have past its last row. Join may
// overwrite them.
const Slack = 8

// A strip is where the payloads of eight neighbouring columns start.
type strip [8]int

// Split copies column i of the block to payloads[starts[i]:], for each i.
func Split(payloads []byte, starts []int, block []byte, rows int) {
	switch columns := len(starts); {
	case columns == 1:
		copy(payloads[starts[0]:][:rows], block[:rows])
	case rows < tileRows:
		for column, start := range starts {
			for row := range rows {
				payloads[start+row] = block[row*columns+column]
			}
		}
	default:
		checkBounds(payloads, starts, block, rows)
		var s strip
		for next := 0; next < columns; next += len(s) {
			splitStrip(payloads, &s, block[s.cover(starts, next):], columns, rows)
		}
	}
}

// Join fills column i of the block from payloads[starts[i]:], for each i.
func Join(block, payloads []byte, starts []int, rows int) {
	switch columns := len(starts); {
	case columns == 1:
		copy(block[:rows], payloads[starts[0]:][:rows])
	case rows < tileRows:
		for column, start := range starts {
			for row := range rows {
				block[row*columns+column] = payloads[start+row]
			}
		}
	default:
		checkBounds(payloads, starts, block, rows)
		var s strip
		for next := 0; next < columns; next += len(s) {
			joinStrip(payloads, &s, block[s.cover(starts, next):], columns, rows)
		}
	}
}

// checkBounds panics where assembly would stray.
func checkBounds(payloads []byte, starts []int, block []byte, rows int) {
	_ = block[rows*len(starts)+Slack-1]
	for _, start := range starts {
		_, _ = payloads[start], payloads[start+rows-1]
	}
}

// cover makes s a strip that has the column next, and returns its first column.
// A block of fewer than eight columns gets the first again in place of the
// others. That does no harm, because splitStrip writes the first column last,
// and joinStrip writes each row over the excess of the one before.
func (s *strip) cover(starts []int, next int) (first int) {
	first = max(0, min(next, len(starts)-len(s)))
	for i := copy(s[:], starts[first:]); i < len(s); i++ {
		s[i] = starts[0]
	}
	return first
}
