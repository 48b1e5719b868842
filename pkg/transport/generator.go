package transport

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	defaultTestSize = 1000
	defaultTestRate = 100
	// defaultOffset is how far tist lies ahead, which is the time that a frame
	// has to reach the modulator.
	defaultOffset = 2 * time.Second
)

// A generator yields packets without end and without pause. Each has the time at
// which it is due.
type generator struct {
	in   *Input
	seed uint64
}

func newGenerator(in *Input) (source, error) {
	// A new seed for each run keeps a restart from looking like duplicates.
	g := generator{in, uint64(in.address.seed.or(rand.Int64()))}
	makePacket, _ := g.schedule(time.Now())
	first, err := g.wrap(0, makePacket(0))
	if err == nil && len(first) > in.maxPacket {
		err = fmt.Errorf("%w: packets of %d bytes are past the limit of %d (--max-packet)", ErrAddress, len(first), in.maxPacket)
	}
	return g, err
}

func (g generator) schedule(start time.Time) (makePacket func(n uint64) tag.Packet, rate float64) {
	a := g.in.address
	if a.target == genMDI {
		signal := mdi.Signal{Mode: a.mode.value, Seed: g.seed, Start: start.Add(a.offset.or(defaultOffset))}
		return signal.Frame, float64(time.Second) / float64(signal.Period())
	}
	size := a.size.or(defaultTestSize)
	return func(n uint64) tag.Packet { return gen.TestPacket(g.seed, n, size) }, a.rate.or(defaultTestRate)
}

func (g generator) wrap(n uint64, packet tag.Packet) ([]byte, error) {
	return gen.WrapWith(g.in.address.seq.value+uint16(n), g.in.address.crc.or(true), packet)
}

func (g generator) run(ctx context.Context, yield func([]Unit) bool) error {
	start := time.Now()
	makePacket, rate := g.schedule(start)
	for n := uint64(0); ctx.Err() == nil; n++ {
		wire, err := g.wrap(n, makePacket(n))
		if err != nil {
			return err
		}
		g.in.bytes.Add(uint64(len(wire)))
		if !yield([]Unit{{Bytes: wire, Time: start.Add(time.Duration(float64(n) * float64(time.Second) / rate))}}) {
			break
		}
	}
	return nil
}

func (generator) close() error { return nil }
