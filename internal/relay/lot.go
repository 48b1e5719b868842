package relay

import (
	"context"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
)

// lotSize is enough bytes to keep all cores busy for a while, and stays in their caches.
const lotSize = 256 << 10

// A lot is the packets that are sealed and sent together. On air that is always one.
type lot struct {
	packets []dcp.Packet
	bytes   []byte
	opening announcer
}

// keep adds a copy of a packet, and reports whether there is room for more.
func (l *lot) keep(p dcp.Packet) bool {
	start := len(l.bytes)
	l.bytes = append(l.bytes, p.Bytes...)
	p.Bytes = l.bytes[start:len(l.bytes):len(l.bytes)]
	p.Payload = p.Bytes[af.HeaderSize:][:len(p.Payload)]
	l.packets = append(l.packets, p)
	return len(l.bytes) < lotSize
}

// gathers reports whether packets gain by waiting for each other, and nobody notices that they do.
func (r *Run) gathers() bool {
	j := r.Job()
	return j.SignPath != "" && !j.Watched() && j.Interval == 0 && r.Aired == nil
}

// send empties the lot.
func (r *Run) send(ctx context.Context, l *lot) error {
	packets := l.packets
	l.packets, l.bytes = l.packets[:0], l.bytes[:0]
	r.seal(packets)
	for _, packet := range packets {
		l.opening.observe(packet)
		if err := r.sender.Relay(ctx, packet); err != nil {
			return err
		}
	}
	return nil
}
