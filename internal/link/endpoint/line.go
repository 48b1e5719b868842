package endpoint

import (
	"slices"

	"github.com/dcp/dcp/internal/link/address"

	"github.com/dcp/dcp/internal/format/framing"
)

// A LineEncoder applies framing= to an output. The zero value is ready.
type LineEncoder struct {
	encoder *framing.Encoder
}

// Encode returns a burst as a line codec sends it. It has no bytes if a unit is
// too small or too large to be DCP, and for the codec.
func (l *LineEncoder) Encode(a address.Address, b Burst) Burst {
	if !a.Framed() {
		return b
	}
	if l.encoder == nil {
		l.encoder, _ = framing.NewEncoder(a.Framing()) // checkLine has passed the configuration
	}
	size := UnitSize(b)
	b.framedUnits = (len(b.Bytes) + size - 1) / size
	b.Bytes, _ = l.encoder.Append(make([]byte, 0, len(b.Bytes)+len(b.Bytes)/4), slices.Chunk(b.Bytes, size))
	b.UnitSize = max(len(b.Bytes), 1)
	return b
}
