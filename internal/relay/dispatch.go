package relay

import (
	"context"
	"sync"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
)

// lotSize is enough bytes to keep all cores busy for a while.
const lotSize = 512 << 10

// A lot is the packets that are sealed and sent together.
type lot struct {
	packets []dcp.Packet
	bytes   []byte
}

// keep adds a copy of a packet.
func (l *lot) keep(p dcp.Packet) {
	start := len(l.bytes)
	l.bytes = append(l.bytes, p.Bytes...)
	p.Bytes = l.bytes[start:len(l.bytes):len(l.bytes)]
	p.Payload = p.Bytes[af.HeaderSize:][:len(p.Payload)]
	l.packets = append(l.packets, p)
}

// A dispatch seals packets and gives them to the outputs. On air it does each at once. To sign a
// file on all cores, it fills one lot while another leaves.
type dispatch struct {
	run     *Run
	opening announcer
	filling lot

	// While underWay counts a goroutine, the rest and opening belong to that.
	underWay sync.WaitGroup
	leaving  lot
	err      error
}

// gathers reports whether packets gain by waiting for each other, and nobody notices that they do.
func (d *dispatch) gathers() bool {
	j := d.run.Job()
	return j.SignPath != "" && !j.Watched() && j.Interval == 0 && d.run.Aired == nil
}

// add may return the error of an earlier packet.
func (d *dispatch) add(ctx context.Context, p dcp.Packet) error {
	if !d.gathers() {
		d.filling.packets = append(d.filling.packets, p)
		return d.flush(ctx)
	}
	d.filling.keep(p)
	if len(d.filling.bytes) < lotSize {
		return nil
	}
	if d.underWay.Wait(); d.err != nil {
		return d.err
	}
	d.filling, d.leaving = d.leaving, d.filling
	d.underWay.Go(func() { d.err = d.send(ctx, &d.leaving) })
	return nil
}

// flush returns when all has gone to the outputs.
func (d *dispatch) flush(ctx context.Context) error {
	if d.underWay.Wait(); d.err != nil {
		return d.err
	}
	return d.send(ctx, &d.filling)
}

// send empties a lot.
func (d *dispatch) send(ctx context.Context, l *lot) error {
	packets := l.packets
	l.packets, l.bytes = l.packets[:0], l.bytes[:0]
	d.run.seal(packets)
	for _, packet := range packets {
		d.opening.observe(packet)
		if err := d.run.sender.Relay(ctx, packet); err != nil {
			return err
		}
	}
	return nil
}
