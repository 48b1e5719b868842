package soak

import (
	"math/rand/v2"
	"time"

	"github.com/dcp/dcp/internal/gen"
)

// The stream is a function of the packet's number. So nothing need be kept to
// compare a delivery, and a sender on another goroutine makes the same packets.

// run returns which run of the sender packet n belongs to, and its place there.
func (c Config) run(n int64) (run, place int64) {
	if c.RestartEvery == 0 {
		return 0, n
	}
	return n / c.RestartEvery, n % c.RestartEvery
}

func (c Config) restartsAt(n int64) bool {
	run, place := c.run(n)
	return run > 0 && place == 0
}

func (c Config) streamTime(n int64) time.Duration {
	run, _ := c.run(n)
	if run == 0 {
		return time.Duration(n) * c.FramePeriod()
	}
	return time.Duration(n)*c.FramePeriod() + time.Duration(run)*c.downtime()
}

// seq starts every other run at 0, as most senders do, and the rest far from the
// start of the run before. A recording's packets would be duplicates at 0.
func (c Config) seq(n int64) uint16 {
	run, place := c.run(n)
	if run == 0 || run%2 == 1 && c.Recording == nil {
		return uint16(place)
	}
	const eighth = 1 << 13
	start := eighth + run%2*4*eighth + int64(rand.NewPCG(uint64(c.Seed), uint64(run)).Uint64()%(2*eighth))
	return uint16(start + place)
}

func (c Config) packet(n int64) ([]byte, error) {
	if c.Recording == nil {
		return gen.Wrap(c.seq(n), gen.TestPacket(uint64(c.Seed), uint64(n), c.Size))
	}
	packet := c.Recording.Packets[n%int64(len(c.Recording.Packets))]
	packet.Seq = c.seq(n)
	return packet.Append(nil)
}
