package transport

import (
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	// maxPrerollBytes leaves a new client half of its queue.
	maxPrerollBytes   = liveQueue / 2
	maxPrerollTime    = time.Minute
	maxPrerollPackets = 10_000
)

// A prerollSetting is the value of preroll=. At most one field is set.
type prerollSetting struct {
	time    time.Duration
	packets int
}

func readPreroll(s *settings, value string) error {
	if n, err := quantity.Int(value, 0, maxPrerollPackets); err == nil {
		s.preroll.packets = int(n)
	} else if d, err := quantity.Duration(value); err == nil && d >= 0 && d <= maxPrerollTime {
		s.preroll.time = d
	} else {
		return fmt.Errorf("%q is neither a duration of up to %gs, such as 2s, nor a number of up to %d packets", value, maxPrerollTime.Seconds(), maxPrerollPackets)
	}
	return nil
}

// A history is the latest packets of an output, which a new client gets first.
type history struct {
	prerollSetting
	past  reuse.Queue[pastBurst]
	bytes int
}

type pastBurst struct {
	Burst
	at    time.Time
	taken bool // by any client
}

// add returns how many packets have gone without any client having had them.
func (h *history) add(b Burst, now time.Time, taken bool) (missed int) {
	h.past.Push(pastBurst{b, now, taken})
	h.bytes += len(b.Bytes) + burstCost
	return h.expire(now)
}

// expire is like add, without a packet.
func (h *history) expire(now time.Time) (missed int) {
	for h.past.Len() > 0 {
		oldest := h.past.Items()[0]
		if h.bytes <= maxPrerollBytes && (h.past.Len() <= h.packets || now.Sub(oldest.at) < h.time) {
			break
		}
		if !oldest.taken {
			missed++
		}
		h.bytes -= len(oldest.Bytes) + burstCost
		h.past.Pop()
	}
	return missed
}

// clear is like expire, for the end of the output.
func (h *history) clear() (missed int) {
	h.prerollSetting = prerollSetting{}
	return h.expire(time.Now())
}
