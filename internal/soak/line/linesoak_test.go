package line

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/hdlc"
	"github.com/dcp/dcp/legacy/iec"
	"github.com/dcp/dcp/legacy/iterative"
	"github.com/dcp/dcp/test/netem"
)

func run(t *testing.T, flags string) (text string, r report, err error) {
	var out bytes.Buffer
	path := filepath.Join(t.TempDir(), "r.json")
	app := &cli.Command{Commands: []*cli.Command{Command()}, Writer: &out}
	err = app.Run(t.Context(), append([]string{"dcp-soak", "line", "--report", path}, strings.Fields(flags)...))
	if err == nil {
		testenv.Check(t, json.Unmarshal(testenv.Must(os.ReadFile(path)), &r))
	}
	return out.String(), r, err
}

func TestTable(t *testing.T) {
	text, r, err := run(t, "--ber 0.01% --bitrate 9600 --frame 255 --packets 40")
	testenv.Check(t, err)
	var classes []iec.Class
	for _, row := range r.Framings {
		classes = append(classes, row.Class)
		if none, most := row.Trials[0], row.Trials[9]; none.Delivered >= most.Delivered || most.Delivered < 39 || none.Rate <= most.Rate {
			t.Errorf("%s: %+v", row.Framing, row.Trials)
		}
	}
	if !slices.Equal(classes, []iec.Class{"none", "none", "none", "I1", "I2", "I2", "I2", "I1"}) {
		t.Errorf("the classes are %v", classes)
	}
	// Annex B gives E = 0.5332 and R = 4.411e-11 for 2871 bits.
	if words := strings.Join(strings.Fields(text), " "); !strings.Contains(words, "ft1.2 11 0.533 4.4e-11 215 years I2") || !strings.HasSuffix(words, "checks: 0.") {
		t.Error(text)
	}
}

func TestExtremesAndWrongCalls(t *testing.T) {
	for _, flags := range []string{"--ber 1e-15 --frame 32 --size 20", "--ber 0.1 --frame 255 --maxpaklen 100"} {
		if _, r, err := run(t, flags+" --packets 2"); err != nil || len(r.Framings) != len(framing.Kinds) {
			t.Errorf("%s: %v", flags, err)
		}
	}
	for _, flags := range []string{"--ber 0", "--ber 5", "--ber 1,5e-4", "--frame 8", "--maxpaklen 3"} {
		if _, _, err := run(t, flags); err == nil {
			t.Errorf("%s is accepted", flags)
		}
	}
}

// Without FEC a packet arrives when none of its line bits is wrong.
func TestDeliveryFollowsTheErrorRate(t *testing.T) {
	s := settings{ErrorRate: 5e-4, Bitrate: 1, Size: 100, Packets: 2000, Seed: 1}
	for _, kind := range framing.Kinds {
		got := testenv.Must(newLine(kind, 127).try(t.Context(), s, 0))
		bits := 1 / got.Rate
		if kind == framing.None {
			bits = 100 * startStop // the packet is found without its PFT header
		}
		if share, want := float64(got.Delivered)/2000, math.Pow(1-s.ErrorRate, bits); math.Abs(share-want) > 0.04 || got.Wrong != 0 {
			t.Errorf("%s delivers %.3f, want %.3f: %+v", kind, share, want, got)
		}
	}
}

// The estimates must be of the size that a count of wrong frames gives.
func TestEstimatesAgainstTheCodecs(t *testing.T) {
	for kind, c := range map[framing.Kind]struct {
		p      float64
		rounds int
	}{framing.Iterative: {6e-3, 100_000}, framing.HDLCAsync: {2e-2, 100_000}} {
		l, wrong := newLine(kind, 33), 0
		frames := l.sampleFrames()
		line, sent := slices.Concat(frames...), map[string]bool{}
		clean := true
		judge := func(content []byte, err error) {
			if clean {
				sent[string(content)] = true
			} else if err == nil && !sent[string(content)] {
				wrong++
			}
		}
		write := testenv.Must(iterative.NewDecoder(iterative.Code{}, func(b iterative.Block, err error) { judge(b.Text, err) })).Write
		if l.IsHDLC() {
			write = testenv.Must(hdlc.NewAsyncDecoder(hdlc.Link{}, 0, func(f hdlc.Frame, err error) { judge(f.Data, err) })).Write
		}
		testenv.Must(write(line))
		clean = false
		for noise, left := netem.NewBitErrors(c.p, 1), c.rounds; left > 0; left-- {
			testenv.Must(write(noise.Apply(nil, netem.Datagram{Bytes: line})[0].Bytes))
		}
		figures, _ := l.theory(c.p)
		want := figures.Residual * samples * float64(c.rounds)
		t.Logf("%s: %d wrong frames pass, and the estimate is %.0f", kind, wrong, want)
		if float64(wrong) < want/3 || float64(wrong) > want*3 {
			t.Fail()
		}
	}
}

// Too few wrong frames pass a 16-bit FCS to be counted here. So this counts those
// that reach it with a wrong length, which at a low error rate are nearly all that can pass.
func TestHDLCEstimateAtALowErrorRate(t *testing.T) {
	const p, size, rounds, perRound = 1e-4, 127, 100, 1000
	l, rng, noise, moved := newLine(framing.HDLC, size), testenv.Rand(1), netem.NewBitErrors(p, 1), 0.0
	encoder := testenv.Must(framing.NewEncoder(l.Config))
	decoder := testenv.Must(hdlc.NewDecoder(hdlc.Link{}, func(f hdlc.Frame, err error) {
		if errors.Is(err, hdlc.ErrCheck) && f.Bits != 8*(2+size) {
			moved++
		}
	}))
	for range rounds {
		line := testenv.Must(encoder.Append(nil, slices.Chunk(testenv.Noise(rng, perRound*size), size)))
		testenv.Must(decoder.Write(noise.Apply(nil, netem.Datagram{Bytes: line})[0].Bytes))
	}
	figures, _ := l.theory(p)
	if got := moved / (rounds * perRound) / (1 << 16); got < figures.Residual/2 || got > 2*figures.Residual {
		t.Errorf("the count gives %.2g, and the estimate is %.2g", got, figures.Residual)
	}
}
