package unwrap

import (
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/format/framing"
)

// NewLineSplitter cuts the stream of a TCP connection or a bare file.
func NewLineSplitter(in *endpoint.InputEnv, peer netip.AddrPort) Splitter {
	if !in.Address.Framed() {
		return newStreamSplitter(in, peer)
	}
	return NewFramedSplitter(in, peer)
}

// A FramedSplitter keeps the units that a line codec gives during one write.
type FramedSplitter struct {
	framing.Decoder
	bytes []byte
	units []endpoint.Unit
	taken int
}

// NewFramedSplitter returns a Splitter for the framing= of an input.
func NewFramedSplitter(in *endpoint.InputEnv, peer netip.AddrPort) *FramedSplitter {
	s, timed := &FramedSplitter{}, in.Address.Name != address.File
	// checkLine has passed the configuration.
	s.Decoder, _ = framing.NewDecoder(in.Address.Framing(), framing.Listener{
		MaxPacket: in.MaxPacket,
		OnFault:   in.FaultAt,
		OnUnit: func(unit []byte, _ int64) {
			s.bytes = append(s.bytes, unit...)
			u := endpoint.Unit{Bytes: slices.Clip(s.bytes[len(s.bytes)-len(unit):]), Peer: peer}
			if timed {
				u.Time = time.Now()
			}
			s.units = append(s.units, u)
		},
	})
	return s
}

// ForgetUnits drops the units of the last write.
func (s *FramedSplitter) ForgetUnits() { s.bytes, s.units, s.taken = s.bytes[:0], s.units[:0], 0 }

func (s *FramedSplitter) Write(b []byte) {
	s.ForgetUnits()
	s.Decoder.Write(b)
}

// NextUnit is as in [Splitter].
func (s *FramedSplitter) NextUnit() (endpoint.Unit, bool) {
	if s.taken == len(s.units) {
		return endpoint.Unit{}, false
	}
	s.taken++
	return s.units[s.taken-1], true
}
