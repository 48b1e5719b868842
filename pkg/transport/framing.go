package transport

import "net/netip"

// newLineSplitter cuts the stream of a serial port, a TCP connection or a bare file.
func (in *Input) newLineSplitter(peer netip.AddrPort) splitter { return in.newBareSplitter(peer) }

// frame returns a burst as the output's line codec sends it.
func (out *Output) frame(b Burst) Burst { return b }

// A lineOutput is what an Output keeps for its line. The zero value is ready.
type lineOutput struct{}

// frameReply returns a unit as the input's line codec sends it back.
func (in *Input) frameReply(unit []byte) []byte { return unit }
