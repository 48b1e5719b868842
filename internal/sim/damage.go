package sim

import (
	"slices"

	"github.com/dcp/dcp/test/netem"
)

// damage returns what a path's model makes of a datagram from the host. The result lasts until the next call.
func (h *host) damage(on *Path, d netem.Datagram) []netem.Datagram {
	model := on.There
	if h.number == siteHost {
		model = on.Back
	}
	if model == nil {
		model = netem.Chain(nil)
	}
	h.survivors = model.Apply(h.survivors[:0], d)
	return h.survivors
}

// getThrough returns when TCP has brought a write through the path's model. A lost segment is
// sent again at a timeout that doubles (RFC 6298, with the floor of Linux). There is no window.
func (h *host) getThrough(on *Path, write []byte, sent Moment) Moment {
	const segmentSize, leastTimeout, mostTries = 1400, 200 * ms, 16
	done := sent
	for segment := range slices.Chunk(write, segmentSize) {
		at, timeout := sent, leastTimeout+on.RoundTrip()
		for range mostTries {
			if copies := h.damage(on, netem.Datagram{Bytes: segment, Time: at}); len(copies) > 0 && !copies[0].Corrupt {
				at = copies[0].Time
				break
			}
			at += timeout
			timeout *= 2
		}
		done = max(done, at)
	}
	return done
}
