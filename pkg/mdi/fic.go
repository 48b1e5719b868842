package mdi

import (
	"slices"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/inspect/dab"
)

// A block of the FIC has so many bytes, and so many before its CRC (ETSI EN 300 401 clause 5.2.1).
const fibSize, fibDataSize = 32, 30

// moveCIFCount moves the count in FIG 0/0 by as much as the frame's counter moves.
func moveCIFCount(fic []byte, frame Frame, counter int) {
	const highAt, lowAt, occurrenceAt, highMask, changeFlags, lowModulus = 4, 5, 6, 0x1F, 0xC0, 250
	for fib := range slices.Chunk(fic, fibSize) {
		for fig := range dab.FIC(fib).FIGs() {
			if _, ok := fig.Ensemble(); !ok {
				continue
			}
			count, from := lowModulus*int(fig[highAt]&highMask)+int(fig[lowAt]), int(frame.Counter)
			if frame.Time.IsZero() && count%lowModulus == from%lowModulus {
				from = count // ETI has only the lower part of the counter, and the rest is made up
			}
			by := Slot(counter - from).Phase(dabModulus)
			if by == 0 {
				continue
			}
			count = (count + by) % dabModulus
			fig[highAt] = fig[highAt]&^highMask | byte(count/lowModulus)
			fig[lowAt] = byte(count % lowModulus)
			if fig[highAt]&changeFlags != 0 && len(fig) > occurrenceAt {
				fig[occurrenceAt] = byte((int(fig[occurrenceAt]) + by) % lowModulus)
			}
			crc16.Append(fib[:fibDataSize], 0)
		}
	}
}

// emptyFIC leaves each block with only its end marker and CRC.
func emptyFIC(fic []byte) {
	const endMarker = 0xFF
	for fib := range slices.Chunk(fic, fibSize) {
		clear(fib)
		fib[0] = endMarker
		crc16.Append(fib[:fibDataSize], 0)
	}
}
