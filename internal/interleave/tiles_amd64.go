//go:build !purego

package interleave

// The kernels transpose tiles of 8 columns and 16 rows with SSE2, which every
// amd64 has. Where tiles do not come out even, the last overlaps the one before.
const (
	tileColumns = 8
	tileRows    = 16
)

// A strip is where the payloads of eight neighbouring columns start.
type strip [tileColumns]int

func split(payloads []byte, starts []int, block []byte, rows int) {
	if rows < tileRows {
		splitInGo(payloads, starts, block, rows)
		return
	}
	checkBounds(payloads, starts, block, rows)
	for next := 0; next < len(starts); next += tileColumns {
		column, s := stripAt(starts, next)
		splitStrip(&payloads[0], &s, &block[column], len(starts), rows)
	}
}

func join(block, payloads []byte, starts []int, rows int) {
	if rows < tileRows {
		joinInGo(block, payloads, starts, rows)
		return
	}
	checkBounds(payloads, starts, block, rows)
	for next := 0; next < len(starts); next += tileColumns {
		column, s := stripAt(starts, next)
		joinStrip(&payloads[0], &s, &block[column], len(starts), rows)
	}
}

// checkBounds panics where the assembly would stray.
func checkBounds(payloads []byte, starts []int, block []byte, rows int) {
	_ = block[rows*len(starts)+Slack-1]
	for _, start := range starts {
		_, _ = payloads[start], payloads[start+rows-1]
	}
}

// stripAt returns the strip that has the column next. A block of fewer than
// eight columns gets the first again in place of the others. That does no harm,
// because splitStrip writes the first column last, and joinStrip writes each row
// over the excess of the one before.
func stripAt(starts []int, next int) (first int, s strip) {
	first = max(0, min(next, len(starts)-tileColumns))
	for i := copy(s[:], starts[first:]); i < len(s); i++ {
		s[i] = starts[0]
	}
	return first, s
}

//go:noescape
func splitStrip(payloads *byte, starts *strip, block *byte, columns, rows int)

//go:noescape
func joinStrip(payloads *byte, starts *strip, block *byte, columns, rows int)
