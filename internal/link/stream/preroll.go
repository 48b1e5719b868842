package stream

import (
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// maxPrerollBytes leaves a new client half of its queue.
	maxPrerollBytes = endpoint.LiveQueue / 2
)

// A history is the latest packets of an output, which a new client gets first.
type history struct {
	address.PrerollSetting
	past  reuse.Queue[pastBurst]
	bytes int
}

type pastBurst struct {
	endpoint.Burst
	at    time.Time
	taken bool // by any client
}

// add returns how many packets have gone without any client having had them.
func (h *history) add(b endpoint.Burst, now time.Time, taken bool) (missed int) {
	h.past.Push(pastBurst{b, now, taken})
	h.bytes += len(b.Bytes) + endpoint.BurstCost
	return h.expire(now)
}

// expire is like add, without a packet.
func (h *history) expire(now time.Time) (missed int) {
	for h.past.Len() > 0 {
		oldest := h.past.Items()[0]
		if h.bytes <= maxPrerollBytes && (h.past.Len() <= h.Packets || now.Sub(oldest.at) < h.Time) {
			break
		}
		if !oldest.taken {
			missed++
		}
		h.bytes -= len(oldest.Bytes) + endpoint.BurstCost
		endpoint.Return(h.past.Pop().Burst)
	}
	return missed
}

// clear is like expire, for the end of the output.
func (h *history) clear() (missed int) {
	h.PrerollSetting = address.PrerollSetting{}
	return h.expire(time.Now())
}
