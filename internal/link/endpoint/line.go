package endpoint

import (
	"fmt"
	"log/slog"
	"math"
	"slices"

	"github.com/dcp/dcp/internal/link/address"

	"go.bug.st/serial"

	"github.com/dcp/dcp/internal/format/framing"
)

// A LineEncoder applies framing= to an output. The zero value is ready.
type LineEncoder struct {
	encoder *framing.Encoder
	// longest is the longest HDLC frame that has been looked at.
	longest int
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
	if a.Name == address.Serial && len(b.Bytes) > 0 {
		b.FrameEnds = slices.Clone(l.encoder.FrameEnds())
	}
	b.UnitSize = max(len(b.Bytes), 1)
	return b
}

// WarnOfLength speaks once, of the first burst whose frames outgrow their check sequence.
func (l *LineEncoder) WarnOfLength(out *OutputEnv, b Burst) {
	c := out.Address.Framing()
	size := len(c.Station) + len(c.Control) + min(UnitSize(b), len(b.Bytes))
	if !c.IsHDLC() || size <= l.longest {
		return
	}
	l.longest = size
	if !c.FCS.Protects(size) {
		l.longest = math.MaxInt
		out.Log.Warn(fmt.Sprintf("a frame of %d octets is too long for its FCS, which two wrong bits can then pass: set fcs=32, or use PFT with a lower maxpaklen=", size))
	}
}

// warnOfLine tells of settings that work, but not as their standard means.
func warnOfLine(a address.Address, log *slog.Logger) {
	c := a.Framing()
	if c.IsHDLC() && c.Station == "\x00" {
		log.Warn("station=00 is no station's address (GOST 25873 clause 2.2): other equipment ignores such frames")
	}
	if a.Name == address.Serial && c.HasParity() && (a.PortMode().Parity != serial.EvenParity || a.StopBits.Or(1) != 1) {
		log.Warn(fmt.Sprintf("framing=%s needs parity=even and stopbits=1 (IEC 60870-5-1 clause 6.2.4): other equipment may refuse this line, and its Hamming distance is not assured", c.Kind))
	}
}
