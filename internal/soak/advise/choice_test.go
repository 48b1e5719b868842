package advise

import (
	"math"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

func TestOutOfReachTheCheapestOfTheBestIsChosen(t *testing.T) {
	for _, options := range [][]Option{
		{{Loss: 0.02, BitsPerSecond: 1}, {Loss: 0.0101, BitsPerSecond: 2}, {Loss: 0.01, BitsPerSecond: 9}},
		{{Loss: 1e-4, BitsPerSecond: 1}, {Loss: 3e-4, Bound: true, BitsPerSecond: 2}},
	} {
		if got := choose(options); got != options[1] {
			t.Errorf("chose %+v", got)
		}
	}
	advice := testenv.Must(Answer(t.Context(), question("outage 5s random 1h", 170)))
	if best := choose(advice.Options); best.Overhead > 1 || !strings.Contains(advice.String(), "a second path") {
		t.Error(advice)
	}
}

func TestShortChunksAreAdvisedWhereNothingElseServes(t *testing.T) {
	q := question("loss 20%", 1200)
	advice := testenv.Must(Answer(t.Context(), q))
	if !advice.Meets || !strings.Contains(advice.Address, "&chunk=") || !strings.Contains(advice.Proof, "--chunk") {
		t.Error(advice)
	}
	// Nine or more of 16 fragments are lost with this chance.
	const binomialTail = 0.0014759
	_, o := assess(t, q, setting{Config: pft.Config{FEC: 8, Chunk: 48}})
	if math.Abs(o.Loss-binomialTail) > 1e-6 {
		t.Errorf("chunk=48 and fec=8 lose %v", o.Loss)
	}
}

func TestShortChunksCrossALinkThatLosesAFifth(t *testing.T) {
	config := question("loss 20%", 5084).Soak
	config.Virtual, config.Packets, config.MaxLoss, config.Seed = true, 2000, 0.005, 1
	config.Chunk, config.Paths[0].FEC = 48, 8
	r := testenv.Must(testenv.Must(soak.New(config)).Run(t.Context()))
	if r.Delivered != r.Recoverable || r.Delivered <= 1990 || r.Wrong != 0 {
		t.Error(r)
	}
}

func TestODRsDecoderNeedsMore(t *testing.T) {
	q := question("loss 1%", 1200)
	q.ForODR = true
	advice := testenv.Must(Answer(t.Context(), q))
	first := advice.Options[0]
	if want := 1 - math.Pow(0.99, float64(first.Fragments)); first.FEC != 1 || math.Abs(first.Loss-want) > 1e-9 || !strings.HasSuffix(advice.Address, "&pseq=count") {
		t.Error(advice)
	}
}

func TestAGeneratorStandsForARecording(t *testing.T) {
	q := question("loss 1%", 0)
	q.Soak.Recording = testenv.Must(recording.Read(t.Context(), "gen:mdi", nil))
	if advice := testenv.Must(Answer(t.Context(), q)); advice.PeriodSeconds != 0.4 || !advice.Meets {
		t.Error(advice)
	}
}
