package transport

import (
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

// A completer is a source that asks for what is missing.
type completer interface {
	completed(p pft.Packet, wait time.Duration)
}

// Completed tells the input of a packet that is whole, by whichever input, so
// that it asks for no more of it. wait is how long a gap is now waited for. The
// packet is only on loan. It may be called at any time, and never blocks.
func (in *Input) Completed(p pft.Packet, wait time.Duration) {
	if source, ok := in.source.(completer); ok {
		source.completed(p, wait)
	}
}
