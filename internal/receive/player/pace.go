package player

import (
	"cmp"
	"context"
	"io"
	"math"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/transport"
)

// A pacer sleeps until things are due. Every due time counts from one start, so
// the errors of sleeping do not add up.
type pacer struct {
	speed float64
	start time.Time
}

// wait reports whether it got as far as elapsed, a time in the recording.
func (p *pacer) wait(ctx context.Context, stop <-chan struct{}, elapsed time.Duration) bool {
	if p.start.IsZero() {
		p.start = time.Now()
	}
	if p.speed == 0 {
		return true
	}
	if p.speed != 1 {
		elapsed = time.Duration(min(float64(elapsed)/p.speed, math.MaxInt64/2))
	}
	remaining := elapsed - time.Since(p.start)
	if remaining <= 0 {
		return true
	}
	select {
	case <-time.After(remaining):
		return true
	case <-ctx.Done():
	case <-stop:
	}
	return false
}

// Pace waits until a packet is due, restamps its bytes if that is asked for, and
// returns its time. If ctx or stop ends first, the packet may be offered again.
func (p *Player) Pace(ctx context.Context, stop <-chan struct{}, packet af.Packet, d engine.Delivery) (time.Time, error) {
	config, lostBefore := &p.config, d.LostBefore
	if config.Restamp || config.Interval != 0 {
		lostBefore = 0
	}
	if config.Restamp && p.pacer.start.IsZero() {
		p.awaitSlot(packet)
	}
	clock := p.clock
	clock.Step(d.Time, cmp.Or(config.Interval, replay.Period(d.Bytes)), lostBefore)
	if !p.pacer.wait(ctx, stop, clock.Elapsed) {
		return time.Time{}, cmp.Or(ctx.Err(), io.EOF)
	}
	p.clock = clock
	if config.Restamp {
		p.restamper.Next = p.pacer.start.Add(config.Ahead + clock.Elapsed)
		if packet.Type == af.TypeTAG && p.restamper.Restamp(packet.Payload) {
			replay.Seal(d.Bytes, packet.Header)
		} else if !p.warned {
			p.warned = true
			config.Log.Warn("only SEQ is rewritten in packets that are neither MDI nor EDI, STI-D or RSCI")
		}
	}
	if d.Time.IsZero() {
		return p.pacer.start.Add(clock.Elapsed), nil
	}
	return d.Time, nil
}

// awaitSlot starts the replay when its first frame's slot on the grid is just Ahead.
func (p *Player) awaitSlot(first af.Packet) {
	now := time.Now()
	frame, _ := mdi.Inspect(first.Payload)
	p.restamper.Next = now.Add(p.config.Ahead)
	p.pacer.start = now.Add(p.restamper.Wait(frame))
}

// A UnitPacer paces units before they reach the receiver, as a link would.
type UnitPacer struct {
	pacer pacer
	clock func(unit []byte, at time.Time) time.Duration
}

// NewUnitPacer takes Speed, Interval and MaxPacket from c.
func NewUnitPacer(c Config) *UnitPacer {
	clock := replay.NewUnitClock(c.Interval, c.MaxPacket)
	return &UnitPacer{pacer: pacer{speed: c.Speed}, clock: clock.Step}
}

// Push gives each unit to push when it is due, and reports whether more are wanted.
func (p *UnitPacer) Push(ctx context.Context, units []transport.Unit, push func([]transport.Unit) bool) bool {
	for i, unit := range units {
		if !p.pacer.wait(ctx, nil, p.clock(unit.Bytes, unit.Time)) || !push(units[i:i+1]) {
			return false
		}
	}
	return true
}
