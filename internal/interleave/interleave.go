// Package interleave moves bytes between an RS block and the payloads of its
// fragments (ETSI TS 102 821 clause 7.3.2). The block is a table with a column
// for each fragment, stored row by row.
package interleave

// Slack is how many bytes a block must have past its last row. Join may
// overwrite them.
const Slack = 8

// Split copies column i of the block to payloads[starts[i]:], for each i.
func Split(payloads []byte, starts []int, block []byte, rows int) {
	if len(starts) == 1 {
		copy(payloads[starts[0]:][:rows], block[:rows])
		return
	}
	split(payloads, starts, block, rows)
}

// Join fills column i of the block from payloads[starts[i]:], for each i.
func Join(block, payloads []byte, starts []int, rows int) {
	if len(starts) == 1 {
		copy(block[:rows], payloads[starts[0]:][:rows])
		return
	}
	join(block, payloads, starts, rows)
}

// band is how many rows the plain loops take at a time, so that the part of the
// block that they stride through stays in the cache.
const band = 256

func splitInGo(payloads []byte, starts []int, block []byte, rows int) {
	columns := len(starts)
	for top := 0; top < rows; top += band {
		for column, start := range starts {
			pick(payloads[start+top:start+min(top+band, rows)], block[top*columns+column:], columns)
		}
	}
}

func joinInGo(block, payloads []byte, starts []int, rows int) {
	columns := len(starts)
	for top := 0; top < rows; top += band {
		for column, start := range starts {
			spread(block[top*columns+column:], payloads[start+top:start+min(top+band, rows)], columns)
		}
	}
}

// Inlined, the next two lose their registers to the loops around them.

//go:noinline
func pick(payload, column []byte, stride int) {
	at := 0
	for i := range payload {
		payload[i] = column[at]
		at += stride
	}
}

//go:noinline
func spread(column, payload []byte, stride int) {
	at := 0
	for _, b := range payload {
		column[at] = b
		at += stride
	}
}
