package serial

import (
	"fmt"
	"math"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
)

const (
	// loadWindow is how much of a stream its need is averaged over.
	loadWindow = 500 * time.Millisecond
	// plainExcess is more than packets of one stream differ by, so that the first
	// packet alone can show it. A need must grow by as much to be told again.
	plainExcess = 1.1
)

// A lineLoad measures the bit rate that a stream needs.
type lineLoad struct {
	gapBits float64 // what follows each frame that needs an idle line
	bits    float64
	elapsed time.Duration
	last    time.Time // of the packet before, whose bits are size
	size    float64
	told    float64 // the need in the latest warning
	stated  bool    // whether the log has any figure
}

// add returns the need in bit/s when it has a new figure, and otherwise 0. A
// packet's time is its period. If it has none and is paced, it is the time until
// the next.
func (l *lineLoad) add(b endpoint.Burst, characterBits int, paced bool, bitrate float64) float64 {
	size := float64(len(b.Bytes)*characterBits) + float64(len(b.FrameEnds))*l.gapBits
	switch gap := b.Time.Sub(l.last); {
	case b.Period > 0:
		l.bits, l.elapsed = l.bits+size, l.elapsed+b.Period
	case paced && !l.last.IsZero() && gap >= 0:
		l.bits, l.elapsed = l.bits+l.size, l.elapsed+gap
	}
	first := l.size == 0
	l.last, l.size = b.Time, size
	need := l.bits / l.elapsed.Seconds()
	switch {
	case l.elapsed >= loadWindow:
		l.bits, l.elapsed = 0, 0
		return need
	case first && need > plainExcess*bitrate:
		return need
	default:
		return 0
	}
}

// watch says what the stream needs, and warns if it will not fit the line.
func (l *lineLoad) watch(out *endpoint.OutputEnv, b endpoint.Burst) {
	bitrate := out.Address.PortMode().BaudRate
	need := l.add(b, out.Address.CharacterBits(), out.Drop, float64(bitrate))
	if !l.stated && need > 0 && need <= float64(bitrate) {
		out.Log.Info(fmt.Sprintf("on the line the stream needs %.0f of %d bit/s", math.Ceil(need), bitrate))
	}
	l.stated = l.stated || need > 0
	if need <= max(float64(bitrate), plainExcess*l.told) {
		return
	}
	l.told = need
	warning := fmt.Sprintf("the stream will not fit the line: it needs %.0f bit/s, but bitrate is %d", math.Ceil(need), bitrate)
	out.Health.Note(warning)
	out.Log.Warn(warning)
}
