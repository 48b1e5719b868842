package generator

import (
	"encoding/binary"
	"time"

	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// defaultOffset is how far tist lies ahead, which is the time that a frame has to reach
// the modulator.
const defaultOffset = 2 * time.Second

// gridOrigin is when frame 0 of the grid went on air. It is the epoch of tist.
var gridOrigin = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

func (g generator) signal() mdi.Signal {
	a, audio := g.in.Address, mdi.AudioTone
	if a.Seed.Set {
		audio = mdi.AudioRandom
	}
	return mdi.Signal{Mode: a.Mode.Value, Seed: g.seed, Label: a.Label, Audio: a.Audio.Or(audio)}
}

// scheduleMDI takes dlfc, tist and the super frames from a grid that starts at gridOrigin,
// so that any two generators are aligned.
func (g generator) scheduleMDI(start time.Time) (makePacket func(n uint64) tag.Packet, rate float64) {
	a, signal := g.in.Address, g.signal()
	period, length := signal.Period(), int64(signal.SuperFrameLength())
	wanted := start.Add(a.Offset.Or(defaultOffset)).Sub(gridOrigin)
	first := int64(wanted / period)
	if wanted%period > 0 {
		first++
	}
	var skipped int64
	switch {
	case a.Seed.Set:
		// The content must repeat, so the super frames count from the first frame.
	case a.Offset.Set:
		// The offset is kept to within a frame, so the run may begin inside a super frame.
		skipped = (first%length + length) % length
	default:
		superFrame := time.Duration(length) * period
		first = int64(wanted.Round(superFrame) / period)
	}
	signal.FirstCounter = uint32(first - skipped)
	signal.Start = gridOrigin.Add(time.Duration(first-skipped) * period)

	// Nothing else in a tone would keep a restart from looking like duplicates.
	marked := !a.Seed.Set && signal.Audio != mdi.AudioRandom
	return func(n uint64) tag.Packet {
		packet := signal.Frame(uint64(skipped) + n)
		if marked {
			markRun(packet, uint32(g.seed))
		}
		return packet
	}, float64(time.Second) / float64(period)
}

// markRun writes into the padding at the end of the audio, which decoders do not read.
func markRun(packet tag.Packet, mark uint32) {
	for _, item := range packet.Items {
		if item.Name == "str0" {
			binary.BigEndian.PutUint32(item.Value[len(item.Value)-4:], mark)
		}
	}
}
