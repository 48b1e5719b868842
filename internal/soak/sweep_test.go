package soak

import (
	"flag"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

var sweep = flag.Int64("sweep", testenv.Size[int64](20, 80), "the number of random soaks")

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func randomPath(rng *rand.Rand) []Path {
	return over(pick[pft.FEC](rng, 0, 1, 2, 3), strings.Join([]string{
		pick(rng, "loss 0%", "loss 5%", "loss 20%", "loss 40%", "loss 10% burst 5"),
		pick(rng, "", "", "delay 30ms", "delay 50ms 40ms", "delay 400ms 200ms"),
		pick(rng, "", "", "reorder 10% 60ms"),
		pick(rng, "", "", "duplicate 10%"),
		pick(rng, "", "", "", "corrupt 5%"),
		pick(rng, "", "", "outage 400ms random 3s"),
	}, " "))
}

func TestRandomLinksAndSettings(t *testing.T) {
	for seed := range *sweep {
		soakAtRandom(t, seed)
	}
}

// These seeds once failed.
func TestHardSeeds(t *testing.T) {
	for _, seed := range []int64{595, 1369} {
		soakAtRandom(t, seed)
	}
}

func soakAtRandom(t *testing.T, seed int64) {
	t.Helper()
	rng := testenv.Rand(uint64(seed))
	config := Config{
		Packets: 300, Size: pick(rng, 40, 300, 1500), Virtual: true, Seed: seed, MaxLoss: 1, Paths: randomPath(rng),
		RestartEvery: pick[int64](rng, 0, 0, 60), Spread: spread.Setting{Time: pick(rng, 0, 0, 200*ms)},
		Wait: pick(rng, 0, time.Second), Resend: rng.IntN(5) == 0,
	}
	if rng.IntN(3) == 0 {
		config.Paths = append(config.Paths, randomPath(rng)...)
	}
	// On a link without checksums, repairs wait far longer for their proof.
	for link, ends := range map[string]*virtual{"UDP": newVirtual(config).overUDP(), "a link without checksums": newVirtual(config)} {
		if r := testenv.Must(testenv.Must(New(config)).runWith(t.Context(), ends)); !r.Passed() {
			t.Errorf("seed %d, over %s: %s\n%s", seed, link, r.Reason, r.Command)
		}
	}
}
