//go:build purego || !amd64

package interleave

import "encoding/binary"

// tileRows is the bytes of a uint64.
const tileRows = 8

func splitStrip(payloads []byte, starts *strip, block []byte, columns, rows int) {
	for next := 0; next < rows; next += tileRows {
		row := min(next, rows-tileRows)
		at := row * columns
		a, b, c, d, e, f, g, h := transpose(
			load(block, at), load(block, at+columns), load(block, at+2*columns), load(block, at+3*columns),
			load(block, at+4*columns), load(block, at+5*columns), load(block, at+6*columns), load(block, at+7*columns))
		store(payloads, starts[7]+row, h)
		store(payloads, starts[6]+row, g)
		store(payloads, starts[5]+row, f)
		store(payloads, starts[4]+row, e)
		store(payloads, starts[3]+row, d)
		store(payloads, starts[2]+row, c)
		store(payloads, starts[1]+row, b)
		store(payloads, starts[0]+row, a)
	}
}

func joinStrip(payloads []byte, starts *strip, block []byte, columns, rows int) {
	for next := 0; next < rows; next += tileRows {
		row := min(next, rows-tileRows)
		at := row * columns
		a, b, c, d, e, f, g, h := transpose(
			load(payloads, starts[0]+row), load(payloads, starts[1]+row), load(payloads, starts[2]+row), load(payloads, starts[3]+row),
			load(payloads, starts[4]+row), load(payloads, starts[5]+row), load(payloads, starts[6]+row), load(payloads, starts[7]+row))
		store(block, at, a)
		store(block, at+columns, b)
		store(block, at+2*columns, c)
		store(block, at+3*columns, d)
		store(block, at+4*columns, e)
		store(block, at+5*columns, f)
		store(block, at+6*columns, g)
		store(block, at+7*columns, h)
	}
}

func load(b []byte, at int) uint64         { return binary.LittleEndian.Uint64(b[at : at+8 : at+8]) }
func store(b []byte, at int, eight uint64) { binary.LittleEndian.PutUint64(b[at:at+8:at+8], eight) }

// transpose mirrors a square of 8×8 bytes: it swaps the quarters that lie off the
// diagonal, then does the same within each quarter, and once more.
func transpose(a, b, c, d, e, f, g, h uint64) (_, _, _, _, _, _, _, _ uint64) {
	const fours, twos, ones = 0x00000000FFFFFFFF, 0x0000FFFF0000FFFF, 0x00FF00FF00FF00FF
	a, e = swap(a, e, 32, fours)
	b, f = swap(b, f, 32, fours)
	c, g = swap(c, g, 32, fours)
	d, h = swap(d, h, 32, fours)
	a, c = swap(a, c, 16, twos)
	b, d = swap(b, d, 16, twos)
	e, g = swap(e, g, 16, twos)
	f, h = swap(f, h, 16, twos)
	a, b = swap(a, b, 8, ones)
	c, d = swap(c, d, 8, ones)
	e, f = swap(e, f, 8, ones)
	g, h = swap(g, h, 8, ones)
	return a, b, c, d, e, f, g, h
}

// swap exchanges the bits of lower under the mask with those of upper that lie
// shift places higher.
func swap(upper, lower uint64, shift uint, mask uint64) (_, _ uint64) {
	differ := (upper>>shift ^ lower) & mask
	return upper ^ differ<<shift, lower ^ differ
}
