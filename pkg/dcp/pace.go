package dcp

import (
	"cmp"
	"context"
	"io"
	"math"
	"time"

	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/transport"
)

func periodOf(packet []byte) time.Duration { return replay.Period(packet) }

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

// play waits until a packet from a file is due. If it fails, the packet is
// offered again.
func (r *Receiver) play(ctx context.Context, p Packet, lostBefore int) (Packet, error) {
	config, player := r.config.Replay, &r.player
	if config.Restamp || config.Interval != 0 {
		lostBefore = 0
	}
	clock := player.clock
	clock.Step(p.Time, cmp.Or(config.Interval, periodOf(p.Bytes)), lostBefore)
	if !player.pacer.wait(ctx, r.stopped, clock.Elapsed) {
		return Packet{}, cmp.Or(ctx.Err(), io.EOF)
	}
	player.clock = clock
	if p.Time.IsZero() {
		p.Time = player.pacer.start.Add(clock.Elapsed)
	}
	if config.Restamp {
		player.restamper.Next = player.pacer.start.Add(config.Ahead).Truncate(time.Millisecond).Add(clock.Elapsed)
		if p.Type == af.TypeTAG && player.restamper.Restamp(p.Payload) {
			replay.Seal(p.Bytes, p.Header)
		} else if !player.warned {
			player.warned = true
			r.config.Log.Warn("only SEQ is rewritten in packets that are neither MDI nor EDI")
		}
	}
	return p, nil
}

// pusher returns what takes an input's units. Beside a live input, a file is
// paced before the engine, to which it then is one more link.
func (r *Receiver) pusher(ctx context.Context, in *input) func([]transport.Unit) bool {
	isPipe := in.Live() && in.address.Path() != ""
	if r.config.Speed == 0 || in.Live() && (!isPipe || !r.config.PacePipes) {
		return func(units []transport.Unit) bool { return r.push(in, units) }
	}
	push := r.pacedPush(ctx)
	return func(units []transport.Unit) bool { return push(in, units) }
}

// pacedPush returns a push that waits until each unit is due.
func (r *Receiver) pacedPush(ctx context.Context) func(*input, []transport.Unit) bool {
	pace, clock := pacer{speed: r.config.Speed}, replay.NewUnitClock(r.config.Interval, r.config.MaxPacket)
	return func(in *input, units []transport.Unit) bool {
		for i, unit := range units {
			if !pace.wait(ctx, nil, clock.Step(unit.Bytes, unit.Time)) || !r.push(in, units[i:i+1]) {
				return false
			}
		}
		return true
	}
}
