package analyze

import (
	"math"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/eti"
)

// recordOverhead is more than a record or a captured frame adds to its unit.
const recordOverhead = 128

// unreadable returns the skipped bytes of the best input, unless cut ends and the loss that
// is known explain them. No gap in SEQ shows what such bytes have held at either end of a file.
func (a *Analyzer) unreadable(totals Totals) int64 {
	const ends = 2
	if totals.Excerpt || len(totals.Skipped) == 0 || len(totals.Skipped) != len(a.links) {
		return 0
	}
	least := int64(math.MaxInt64)
	for i, l := range a.links {
		unit := l.largestUnit + recordOverhead
		if streams := a.delivered.streams; l.fragments == 0 && len(streams) > 0 && streams[0].frame.Family() == familyEDI {
			unit = max(unit, eti.FrameSize) // it may have come as ETI
		}
		explained := ends + int64(totals.Faults[i][string(fault.Truncated)]) + l.missing
		skipped := int64(totals.Skipped[i])
		if l.begun > 0 && skipped <= explained*int64(unit) {
			return 0
		}
		if skipped > 0 {
			least = min(least, skipped)
		}
	}
	if least == math.MaxInt64 {
		return 0
	}
	return least
}
