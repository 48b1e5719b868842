package advise

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const ms = time.Millisecond

func question(link string, size int) Question {
	paths := []soak.Path{{Link: testenv.Must(netem.Parse(link))}}
	return Question{Soak: soak.Config{Size: size, Paths: paths}, Target: Month, MaxDelay: time.Second, To: "192.0.2.1:9998"}
}

func assess(t *testing.T, q Question, s setting) (*adviser, Option) {
	t.Helper()
	a, _, err := newAdviser(q)
	testenv.Check(t, err)
	o := a.cost(s)
	testenv.Check(t, a.assess(t.Context(), &o))
	return a, o
}

// soaked returns the mean loss of several soaks, and its standard error. Losses
// within one soak are not independent, but soaks with different seeds are.
func soaked(t *testing.T, a *adviser, s setting) (mean, standardError float64) {
	t.Helper()
	const runs = 12
	var sum, squares float64
	for seed := range int64(runs) {
		config := a.soakOf(s)
		config.Packets, config.Seed = 800, seed
		r := testenv.Must(testenv.Must(soak.New(config)).Run(t.Context()))
		loss := float64(r.Lost) / float64(r.Sent)
		sum, squares = sum+loss, squares+loss*loss
	}
	return sum / runs, math.Sqrt((squares - sum*sum/runs) / (runs - 1) / runs)
}

func TestAgreesWithVirtualSoaks(t *testing.T) {
	const student999 = 4.44 // 99.9% confidence with 11 degrees of freedom
	for _, c := range []struct {
		link   string
		size   int
		fec    pft.FEC
		span   time.Duration
		method string
	}{
		{"loss 5%", 3000, 0, 0, exact},
		{"loss 25%", 170, 3, 0, exact},
		{"loss 25%", 170, 9, 0, sampled},
		{"loss 10% burst 4", 300, 2, 0, exact},
		{"loss 15% loss gemodel 2% 10% 80% 1%", 300, 2, 96 * ms, exact},
		{"loss 5% outage 30ms random 200ms", 300, 2, 200 * ms, exact},
		{"loss 10% outage 50ms every 317ms", 300, 2, 150 * ms, exact},
	} {
		s := setting{Config: pft.Config{FEC: c.fec, MTU: 1400}, span: c.span}
		a, o := assess(t, question(c.link, c.size), s)
		mean, standardError := soaked(t, a, s)
		t.Logf("%s: advised %.4f, soaked %.4f ± %.4f", c.link, o.Loss, mean, student999*standardError)
		if math.Abs(o.Loss-mean) > student999*standardError || standardError > mean/15 || o.Method != c.method {
			t.Errorf("%s: %s", c.link, o.row())
		}
	}
}

func TestRareLossIsExact(t *testing.T) {
	// The packet has 11 fragments, and is lost with any 3 of them.
	const p = 1e-4
	want := 0.0
	for n, ways := range map[float64]float64{3: 165, 4: 330, 5: 462} {
		want += ways * math.Pow(p, n) * math.Pow(1-p, 11-n)
	}
	_, o := assess(t, question("loss 0.01%", 5084), setting{Config: pft.Config{FEC: 2, MTU: 1400}})
	if math.Abs(o.Loss/want-1) > 1e-9 || math.Abs(o.MeanSeconds*want/0.024-1) > 1e-9 || o.Method != exact {
		t.Errorf("%s, want %v", o.row(), want)
	}
	// Each fragment has 573 bytes, and headers of 16 and 28.
	if math.Abs(o.BitsPerSecond-8*11*617/0.024) > 1 {
		t.Error(o.BitsPerSecond)
	}
}

func TestSamplesAgreeWithAllPatterns(t *testing.T) {
	config, link := pft.Config{FEC: 1, MTU: 41}, testenv.Must(netem.Parse("loss 20% burst 2 outage 5ms random 1s"))
	count := testenv.Must(config.Layout(300)).Count
	w := newWalk(newCode(config, 300, count), steps(link, schedule(count, 24*ms, 24*ms), make([]bool, count)))
	all, _ := w.chance(math.MaxInt32, 0, nil)
	if some, sampled := w.chance(0, 20_000, testenv.Rand(1)); !sampled || math.Abs(some/all-1) > 0.01 {
		t.Errorf("%v by samples, and %v by all patterns", some, all)
	}
}

func TestResendEstimateIsSafeAndNear(t *testing.T) {
	q := question("loss 20% delay 40ms", 2000)
	q.Soak.Resend = true
	s := setting{Config: pft.Config{MTU: 1400}, wait: 250 * ms}
	a, o := assess(t, q, s)
	if mean, _ := soaked(t, a, s); o.Method != estimated || mean > o.Loss || mean < o.Loss/30 {
		t.Errorf("soaked %v: %s", mean, o.row())
	}
}

func TestAnswer(t *testing.T) {
	for name, c := range map[string]struct {
		link   string
		change func(*Question)
		says   []string
	}{
		"clean":     {"loss 0%", func(*Question) {}, []string{"never", "9998?fec=0'"}},
		"random":    {"loss 0.01%", func(*Question) {}, []string{"9998?fec=2'", "--virtual"}},
		"heavy":     {"loss 5%", func(*Question) {}, []string{"fec=9&maxpaklen="}},
		"narrow":    {"loss 5%", func(q *Question) { q.MaxBandwidth = 2.3e6 }, []string{"No setting", "9998?fec=2'"}},
		"outages":   {"outage 30ms every 1m", func(*Question) {}, []string{"never", "fec=1&spread=192ms'"}},
		"hurried":   {"outage 30ms every 1m", func(q *Question) { q.MaxDelay, q.Soak.Chunk = 100*ms, pft.MaxChunk }, []string{"No setting"}},
		"long":      {"outage 500ms every 1m", func(q *Question) { q.MaxDelay = 5 * time.Second }, []string{"with --wait"}},
		"simulated": {"ber 1e-5", func(q *Question) { q.Soak.Packets = 300 }, []string{"No setting", "< 1.0e-02", "virtual soak of 300 packets"}},
		"resend":    {"loss 5% delay 10ms", func(q *Question) { q.Soak.Resend = true }, []string{"fec=0&resend=1'", "resend=1 and --wait 0.5s"}},
		"recording": {"loss 0.01%", func(q *Question) {
			q.Soak.Recording = &recording.Stream{Period: 400 * ms}
			for size := range 20 {
				q.Soak.Recording.Packets = append(q.Soak.Recording.Packets, af.New(0, make([]byte, 1000+size)))
			}
		}, []string{"1031 bytes every 400 ms", "estimated"}},
	} {
		q := question(c.link, 5084)
		c.change(&q)
		text := testenv.Must(Answer(t.Context(), q)).String()
		if slices.ContainsFunc(c.says, func(want string) bool { return !strings.Contains(text, want) }) {
			t.Errorf("%s does not say %q:\n%s", name, c.says, text)
		}
	}
	for _, link := range []string{"outage 1s at 5s", "rate 1mbit"} {
		if _, err := Answer(t.Context(), question(link, 5084)); !errors.Is(err, command.ErrUsage) {
			t.Errorf("%s: %v", link, err)
		}
	}
}

func TestFitFindsTheModelAgain(t *testing.T) {
	near := func(got, want float64) bool { return math.Abs(got-want) <= 0.3*want }
	for text, want := range map[string]netem.Config{
		"loss 0%":                         {Loss: 1e-5},
		"loss 10%":                        {Loss: 0.1},
		"loss 0.5% outage 40ms random 2s": {Loss: 0.005, Outages: []netem.Outage{{Length: 40 * ms, Every: 2 * time.Second}}},
	} {
		link, lost := testenv.Must(netem.Parse(text)).New(1), make([]bool, 300_000)
		for i := range lost {
			lost[i] = len(link.Apply(nil, netem.Datagram{Time: time.Duration(i) * 2 * ms})) == 0
		}
		got, _ := fit(lost, 2*ms)
		if !near(got.Loss, want.Loss) || !slices.EqualFunc(got.Outages, want.Outages, func(a, b netem.Outage) bool {
			return a.Random && near(float64(a.Length), float64(b.Length)) && near(float64(a.Every), float64(b.Every))
		}) {
			t.Errorf("%s comes back as %v", text, got)
		}
	}
}

func FuzzParseTarget(f *testing.F) {
	for text, want := range map[string]time.Duration{
		"12h": 12 * time.Hour, " Month\r\n": Month, "10 years": 10 * year, "1.5days": 36 * time.Hour, "One lost packet a month": Month, "1 per week": 7 * day,
		"5": 0, "0 days": 0, "201 years": 0, "soon": 0,
	} {
		if got, err := ParseTarget(text); got != want || (err != nil) != (want == 0) {
			f.Errorf("%q gives %v, %v", text, got, err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if target, err := ParseTarget(text); (err == nil) != (target > 0) {
			t.Fatal(target, err)
		}
	})
}
