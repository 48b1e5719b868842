package transport

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/format/framing"
)

// newLineSplitter cuts the stream of a TCP connection or a bare file.
func (in *Input) newLineSplitter(peer netip.AddrPort) splitter {
	if !in.address.framed() {
		return in.newBareSplitter(peer)
	}
	return in.newFramedSplitter(peer)
}

// A framedSplitter keeps the units that a line codec gives during one write.
type framedSplitter struct {
	framing.Decoder
	bytes []byte
	units []Unit
	taken int
}

func (in *Input) newFramedSplitter(peer netip.AddrPort) *framedSplitter {
	s, timed := &framedSplitter{}, in.address.kind != File
	// checkLine has passed the configuration.
	s.Decoder, _ = framing.NewDecoder(in.address.framing(), framing.Listener{
		MaxPacket: in.maxPacket,
		OnFault:   in.faultAt,
		OnUnit: func(unit []byte, _ int64) {
			s.bytes = append(s.bytes, unit...)
			u := Unit{Bytes: slices.Clip(s.bytes[len(s.bytes)-len(unit):]), Peer: peer}
			if timed {
				u.Time = time.Now()
			}
			s.units = append(s.units, u)
		},
	})
	return s
}

func (s *framedSplitter) forgetUnits() { s.bytes, s.units, s.taken = s.bytes[:0], s.units[:0], 0 }

func (s *framedSplitter) Write(b []byte) {
	s.forgetUnits()
	s.Decoder.Write(b)
}

func (s *framedSplitter) nextUnit() (Unit, bool) {
	if s.taken == len(s.units) {
		return Unit{}, false
	}
	s.taken++
	return s.units[s.taken-1], true
}

// A lineOutput is what an Output keeps for its line. The zero value is ready.
type lineOutput struct {
	mu      sync.Mutex
	encoder *framing.Encoder
	load    lineLoad
}

// encode returns a burst as a line codec sends it. It has no bytes if a unit is
// too small or too large to be DCP, and for the codec.
func (l *lineOutput) encode(a Address, b Burst) Burst {
	if !a.framed() {
		return b
	}
	if l.encoder == nil {
		l.encoder, _ = framing.NewEncoder(a.framing()) // checkLine has passed the configuration
	}
	size := b.unitSize()
	b.framedUnits = (len(b.Bytes) + size - 1) / size
	b.Bytes, _ = l.encoder.Append(make([]byte, 0, len(b.Bytes)+len(b.Bytes)/4), slices.Chunk(b.Bytes, size))
	b.UnitSize = max(len(b.Bytes), 1)
	return b
}

// frame returns a burst as the output's line codec sends it.
func (out *Output) frame(b Burst) Burst {
	if out.address.kind != Serial && !out.address.framed() {
		return b
	}
	out.line.mu.Lock()
	defer out.line.mu.Unlock()
	b = out.line.encode(out.address, b)
	if out.address.kind == Serial {
		out.watchLoad(b)
	}
	return b
}

// frameReply returns a unit as the input's line codec sends it back.
func (in *Input) frameReply(unit []byte) []byte {
	if len(unit) == 0 {
		return unit
	}
	return new(lineOutput).encode(in.address, Burst{Bytes: unit}).Bytes
}
