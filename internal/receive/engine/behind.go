package engine

import "github.com/dcp/dcp/pkg/pft"

// BehindGap returns the first packet that waits behind an open gap of the stream that
// is delivered, and how many are missing in front of it. Its bytes stay the engine's.
func (e *Engine) BehindGap() (packet pft.Packet, missing int, ok bool) {
	for _, m := range e.mergers {
		if e.failover != nil && m.inputs[0].number != e.failover.State().Active {
			continue
		}
		for _, l := range m.lanes {
			for ahead := range l.span() + 1 {
				if w := l.held.at(l.next + uint16(ahead)); w != nil {
					return w.Packet, l.lost + ahead, true
				}
			}
		}
	}
	return pft.Packet{}, 0, false
}
