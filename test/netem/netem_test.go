package netem_test

import (
	"bytes"
	"math"
	"math/bits"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/test/netem"
)

const (
	count   = 100_000
	size    = 97 // with its overhead, 1000 bits
	spacing = time.Millisecond
)

// fates sends a datagram of zeros every millisecond.
func fates(impairment netem.Impairment) [][]netem.Datagram {
	all, zeros := make([][]netem.Datagram, count), make([]byte, size)
	for i := range all {
		all[i] = impairment.Apply(nil, netem.Datagram{Bytes: zeros, Time: time.Duration(i) * spacing})
	}
	return all
}

func through(text string) [][]netem.Datagram { return fates(testenv.Must(netem.Parse(text)).New(7)) }

func losses(all [][]netem.Datagram) (lost []int, bursts int) {
	for i, fate := range all {
		if len(fate) == 0 {
			lost = append(lost, i)
			if i == 0 || len(all[i-1]) > 0 {
				bursts++
			}
		}
	}
	return lost, bursts
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %v, want %v within %v%%", what, got, want, 100*tolerance)
	}
}

func TestLossShareAndBurstLength(t *testing.T) {
	for text, want := range map[string]struct{ share, burst, tolerance float64 }{
		"loss 30%":                     {0.3, 1 / 0.7, 0.02},
		"loss random 5%":               {0.05, 1 / 0.95, 0.05},
		"loss 100%":                    {1, count, 0},
		"loss 10% burst 5":             {0.1, 5, 0.08},
		"loss gemodel 5% 20%":          {0.2, 5, 0.05},
		"loss gemodel 10%":             {0.1, 1 / 0.9, 0.04},
		"loss gemodel 50% 50% 60% 20%": {0.4, 1 / 0.6, 0.02},
		"loss 20% loss gemodel 50%":    {0.6, 1 / 0.4, 0.02},
		"outage 30ms at 0 every 1s":    {0.03, 30, 0},
		// Sampled each millisecond, a link that is down stays so with 0.1 + 0.9·exp(-1/9).
		"outage 10ms random 100ms": {0.1, 1 / (0.9 - 0.9*math.Exp(-1.0/9)), 0.12},
	} {
		lost, bursts := losses(through(text))
		near(t, text+": the loss", float64(len(lost))/count, want.share, want.tolerance)
		near(t, text+": the mean burst", float64(len(lost))/float64(bursts), want.burst, want.tolerance)
	}
}

func TestExactLosses(t *testing.T) {
	for text, want := range map[string][]int{
		"":                             nil,
		"drop 1,5-7 drop 100":          {0, 4, 5, 6, 99},
		"outage 3ms at 1s":             {1000, 1001, 1002},
		"outage 1ms every 40s drop 2":  {1, 40_000, 80_000},
		"drop 1 outage 2ms at 0 ber 0": {0, 1},
	} {
		if lost, _ := losses(through(text)); !slices.Equal(lost, want) {
			t.Errorf("%q loses %v", text, lost)
		}
	}
	lost, _ := losses(fates(netem.Config{Pattern: []bool{false, true, true, false, false}}.New(0)))
	if len(lost) != count*2/5 || !slices.Equal(lost[:4], []int{1, 2, 6, 7}) {
		t.Errorf("the pattern loses %d, first %v", len(lost), lost[:4])
	}
}

func TestDelayIsEvenWithinItsJitter(t *testing.T) {
	var quarters [4]float64
	for i, fate := range through("delay 50ms 10ms") {
		quarters[(fate[0].Time-time.Duration(i)*spacing-40*time.Millisecond)/(5*time.Millisecond)]++
	}
	for _, n := range quarters {
		near(t, "a quarter of the range", n, count/4, 0.03)
	}
	for i, fate := range through("delay 1ms 5ms") {
		if fate[0].Time < time.Duration(i)*spacing {
			t.Fatal("a datagram arrives before it is sent")
		}
	}
}

func TestReorderAndDuplicate(t *testing.T) {
	delays := map[time.Duration]float64{}
	for i, fate := range through("duplicate 25% reorder 20% 7ms") {
		for _, d := range fate {
			delays[d.Time-time.Duration(i)*spacing]++
		}
	}
	near(t, "those on time", delays[0], 1.25*0.8*count, 0.01)
	near(t, "those held back", delays[7*time.Millisecond], 1.25*0.2*count, 0.03)
}

func TestBitErrors(t *testing.T) {
	for text, want := range map[string]struct{ datagrams, bits float64 }{
		"corrupt 10%": {0.1 * count, 0.1 * count},
		"ber 1e-3":    {count * (1 - math.Pow(0.999, 8*size)), 1e-3 * 8 * size * count},
	} {
		var datagrams, flipped, inFirstHalf float64
		for _, fate := range through(text) {
			before := flipped
			for i, b := range fate[0].Bytes {
				flipped += float64(bits.OnesCount8(b))
				if i == size/2 {
					inFirstHalf += flipped - before
				}
			}
			if fate[0].Corrupt != (flipped > before) {
				t.Fatalf("%s: Corrupt is %v for %x", text, fate[0].Corrupt, fate[0].Bytes)
			} else if fate[0].Corrupt {
				datagrams++
			}
		}
		near(t, text+": datagrams", datagrams, want.datagrams, 0.03)
		near(t, text+": bits", flipped, want.bits, 0.03)
		near(t, text+": bits in the first half", inFirstHalf, want.bits/2, 0.05)
	}
}

func TestRateLimit(t *testing.T) {
	all := through("rate 250kbit limit 10")
	lost, _ := losses(all)
	near(t, "the loss at four times the rate", float64(len(lost)), 0.75*count, 0.001)
	var busy, longest time.Duration
	for i, fate := range all {
		for _, d := range fate {
			busy += 4 * time.Millisecond
			if d.Time != busy {
				t.Fatalf("datagram %d leaves at %v", i, d.Time)
			}
			longest = max(longest, d.Time-time.Duration(i)*spacing)
		}
	}
	if lost, _ := losses(through("rate 1mbit limit 1")); longest != 40*time.Millisecond || len(lost) > 0 {
		t.Errorf("the queue holds %v, and a link that is just fast enough loses %d", longest, len(lost))
	}
}

func TestSeedChoosesTheDamage(t *testing.T) {
	for _, text := range []string{"loss 5%", "loss 5% burst 3", "outage 5ms random 1s", "duplicate 1%", "corrupt 1%", "ber 1e-5", "delay 5ms 1ms", "reorder 1%"} {
		config := testenv.Must(netem.Parse(text))
		same := func(a, b uint64) bool {
			return slices.EqualFunc(slices.Concat(fates(config.New(a))...), slices.Concat(fates(config.New(b))...), func(x, y netem.Datagram) bool {
				return x.Time == y.Time && bytes.Equal(x.Bytes, y.Bytes)
			})
		}
		if !same(1, 1) || same(1, 2) {
			t.Errorf("%s does not follow its seed", text)
		}
	}
}

func TestLinkDeliversInOrderOfArrival(t *testing.T) {
	link := netem.NewLink[int](testenv.Must(netem.Parse("reorder 30% 20ms duplicate 10% loss 10%")).New(1))
	var last netem.Datagram
	var flying, lastLabel int
	for i := range 5000 {
		now := time.Duration(i/3) * spacing
		flying += link.Send(now, nil, i)
		for d, label, ok := link.Receive(now); ok; d, label, ok = link.Receive(now) {
			if d.Time != now || d.Time == last.Time && label < lastLabel {
				t.Fatalf("at %v: number %d of %v follows %d of %v", now, label, d.Time, lastLabel, last.Time)
			}
			last, lastLabel, flying = d, label, flying-1
		}
	}
	if flying != link.Len() || flying == 0 || flying > 60 {
		t.Errorf("%d are missing, and the link holds %d", flying, link.Len())
	}
}

func TestParseAsPeopleType(t *testing.T) {
	want := testenv.Must(netem.Parse("loss 5% delay 50ms 10ms rate 2mbit drop 1,3"))
	for _, text := range []string{
		"\ufeffLOSS Random 5 %\r\n\r\n Delay\t50 ms 10MS rate 2 Mbit/s drop 1, 3\r\n",
		"preset lan loss 0 loss 5% delay 0.05s 10ms rate 2000kbit drop 1 drop 3",
	} {
		if got, err := netem.Parse(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
	for _, text := range []string{
		"los 5%", "loss", "loss 5", "loss 101%", "loss 5% 25%", "loss nan%", "loss 90% burst 2", "loss 100% burst 2", "delay 50", "delay -1s",
		"delay 2h", "rate 2mbps", "rate 2000", "limit 1.5", "outage 1s", "outage 2s every 1s", "drop 0", "drop 5-3", "ber 2", "preset moon",
	} {
		if _, err := netem.Parse(text); err == nil || !strings.Contains(err.Error(), strings.Fields(text)[0]) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, preset := range netem.Presets() {
		if got := testenv.Must(netem.Parse("preset " + preset.Name)); !reflect.DeepEqual(got, testenv.Must(netem.Parse(preset.Value))) {
			f.Errorf("%s gives %v", preset.Name, got)
		}
		f.Add(preset.Value)
	}
	f.Add("loss 3% burst 7 outage 1s at 2s every 1m outage 1s every 2s drop 1-4,9 rate 1.5mbit limit 5 corrupt 1% ber 1e-7 reorder 2%")
	f.Fuzz(func(t *testing.T, text string) {
		config, err := netem.Parse(text)
		if err != nil {
			return
		}
		if again, err := netem.Parse(config.String()); err != nil || again.String() != config.String() {
			t.Fatalf("%v reads back as %v, %v", config, again, err)
		}
		config.New(1).Apply(nil, netem.Datagram{Bytes: make([]byte, 10), Time: time.Second})
	})
}
