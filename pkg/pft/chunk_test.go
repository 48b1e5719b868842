package pft_test

import (
	"fmt"
	"testing"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

func TestShortChunksSurviveAnyMLostFragments(t *testing.T) {
	rng := testenv.Rand(1)
	for range 600 {
		config := pft.Config{FEC: pft.FEC(1 + rng.IntN(9)), MTU: 100 + rng.IntN(1400), Chunk: pft.MinChunk + rng.IntN(pft.MaxChunk-pft.MinChunk)}
		packet := testenv.Must(gen.Wrap(0, gen.TestPacket(1, 0, 20+rng.IntN(3000))))
		wire, layout, err := (&pft.Encoder{Config: config}).Append(nil, 0, packet)
		testenv.Check(t, err)
		if _, size := layout.Chunks(); size > config.Chunk {
			t.Fatalf("%+v gives chunks of %d", config, size)
		}
		fragments, l := parseAll(wire), newLink(pft.ReassemblerConfig{})
		for _, i := range rng.Perm(len(fragments))[config.FEC:] {
			l.send(fragments[i])
		}
		l.end()
		l.expect(t, fmt.Sprintf("%+v", config), packet)
	}
}
