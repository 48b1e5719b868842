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

func (g generator) signal() mdi.Signal {
	signal := g.in.Address.Signal()
	signal.Seed = g.seed
	return signal
}

// scheduleMDI puts the frames on the grid, so that any two generators are aligned.
func (g generator) scheduleMDI(start time.Time) (makePacket func(n uint64) tag.Packet, rate float64) {
	a, signal := g.in.Address, g.signal()
	period, length := signal.Period(), signal.SuperFrameLength()
	wanted := start.Add(a.Offset.Or(defaultOffset))
	// An offset is kept to within a frame, so the run may begin inside a super frame. Content
	// that must repeat begins with the nearest one.
	first := mdi.SlotAt(wanted, period, mdi.LeapSeconds)
	if a.Seed.Set || !a.Offset.Set {
		first = mdi.SlotAt(wanted.Add(-time.Duration(length)*period/2), period, mdi.LeapSeconds).WithPhase(0, length)
	}
	signal = signal.From(first)
	skipped := first.Phase(length)

	// Nothing else in a tone would keep a restart from looking like duplicates.
	marked := !a.Seed.Set && signal.Audio != mdi.AudioRandom
	return func(n uint64) tag.Packet {
		packet := signal.Frame(uint64(skipped) + n)
		if marked {
			markRun(packet, uint32(g.seed), signal.Text != "")
		}
		return packet
	}, float64(time.Second) / float64(period)
}

// markRun writes into the padding at the end of the audio, which decoders do not read.
func markRun(packet tag.Packet, mark uint32, hasText bool) {
	fromEnd := 4
	if hasText {
		fromEnd += mdi.TextPieceSize
	}
	for _, item := range packet.Items {
		if item.Name == "str0" {
			binary.BigEndian.PutUint32(item.Value[len(item.Value)-fromEnd:], mark)
		}
	}
}
