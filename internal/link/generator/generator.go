package generator

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	defaultTestSize = 1000
	defaultTestRate = 100
)

// A generator yields packets without end and without pause. Each has the time at
// which it is due.
type generator struct {
	in   *endpoint.InputEnv
	seed uint64
}

// OpenInput checks that the signal can be made, and returns its source.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	// A new seed for each run keeps a restart from looking like duplicates.
	g := generator{in, uint64(in.Address.Seed.Or(rand.Int64()))}
	if err := g.signal().Check(); err != nil {
		return nil, fmt.Errorf("%w: %w", address.ErrAddress, err)
	}
	makePacket, _ := g.schedule(time.Now())
	first, err := g.wrap(0, makePacket(0))
	if err == nil && len(first) > in.MaxPacket {
		err = fmt.Errorf("%w: packets of %d bytes are past the limit of %d (--max-packet)", address.ErrAddress, len(first), in.MaxPacket)
	}
	return g, err
}

func (g generator) schedule(start time.Time) (makePacket func(n uint64) tag.Packet, rate float64) {
	a := g.in.Address
	if a.Target == address.GenMDI {
		return g.scheduleMDI(start)
	}
	size := a.Size.Or(defaultTestSize)
	return func(n uint64) tag.Packet { return gen.TestPacket(g.seed, n, size) }, a.Rate.Or(defaultTestRate)
}

func (g generator) wrap(n uint64, packet tag.Packet) ([]byte, error) {
	return gen.WrapWith(g.in.Address.Seq.Value+uint16(n), g.in.Address.WithCRC.Or(true), packet)
}

func (g generator) Run(ctx context.Context, yield func([]endpoint.Unit) bool) error {
	start := time.Now()
	makePacket, rate := g.schedule(start)
	for n := uint64(0); ctx.Err() == nil; n++ {
		wire, err := g.wrap(n, makePacket(n))
		if err != nil {
			return err
		}
		g.in.CountBytes(uint64(len(wire)))
		if !yield([]endpoint.Unit{{Bytes: wire, Time: start.Add(time.Duration(float64(n) * float64(time.Second) / rate))}}) {
			break
		}
	}
	return nil
}

func (generator) Close() error { return nil }

func (generator) Abilities() endpoint.InputAbilities {
	return endpoint.InputAbilities{}
}
