package air_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

var newYear = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

var tone = mdi.Signal{Audio: mdi.AudioTone}

func vector(tb testing.TB, name string) (packets []air.Packet) {
	for _, b := range testenv.SplitAF(testenv.ReadVector(tb, name)) {
		packets = append(packets, air.Packet{Packet: testenv.Must(af.Parse(b))})
	}
	return packets
}

// signal returns frames that come 2 s before their stamps.
func signal(s mdi.Signal, frames int) (packets []air.Packet) {
	s.Start = newYear.Add(2 * time.Second)
	for n := range frames {
		payload := testenv.Must(s.Frame(uint64(n)).Append(nil))
		packets = append(packets, air.Packet{Packet: af.New(uint16(n), payload), Arrival: newYear.Add(time.Duration(n) * s.Period())})
	}
	return packets
}

// value returns a view of an item's value, for a test to spoil.
func value(p air.Packet, name string) []byte {
	it, _ := tag.Find(p.Payload, name)
	return it.Value
}

// broken returns the IDs of the rules that make the feed unfit.
func broken(expect uint32, packets []air.Packet) string {
	feed := air.Feed{Judge: air.Judge{Expect: expect}}
	for n, p := range packets {
		feed.Take(p, int64(n))
	}
	var ids []string
	for _, t := range feed.Tallies() {
		if t.Grade == air.Unfit {
			ids = append(ids, t.ID)
		}
	}
	return strings.Join(ids, " ")
}

func TestEachFaultOfEDIBreaksItsRule(t *testing.T) {
	const stampAt, ficAt = 6, 14
	for _, c := range []struct {
		want  string
		spoil func(p air.Packet)
	}{
		{"", func(air.Packet) {}},
		{"items", func(p air.Packet) { value(p, "deti")[0] ^= 0x20 }},
		{"counter", func(p air.Packet) { value(p, "deti")[1] = 7 }},
		{"phase", func(p air.Packet) { value(p, "deti")[3] &^= 0x38 }},
		{"stamp_step", func(p air.Packet) { value(p, "deti")[stampAt+4]++ }},
		{"stamp_missing", func(p air.Packet) { copy(value(p, "deti")[stampAt+5:], "\xff\xff\xff") }},
		{"fic_crc", func(p air.Packet) { value(p, "deti")[ficAt] ^= 1 }},
		{"layout", func(p air.Packet) { copy(value(p, "est\x02"), "\xf0\x00") }},
		{"layout", func(p air.Packet) { copy(value(p, "est\x02"), "\xf3\x5f") }},
		{"layout", func(p air.Packet) { value(p, "est\x02")[0] = value(p, "est\x01")[0] }},
		{"protection", func(p air.Packet) { value(p, "est\x01")[2] = 0xFC }},
	} {
		packets := vector(t, "odr/large.af")
		for _, p := range packets[20:] {
			c.spoil(p)
		}
		if got := broken(0, packets); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
	packets := vector(t, "odr/small.af")
	for _, p := range packets {
		value(p, "est\x01")[1] += 10
	}
	if got := broken(0, packets); got != "fic_layout" {
		t.Errorf("a sub-channel that is not where the FIC says: got %q", got)
	}
}

func TestLossIsNotBlamedOnTheMultiplexer(t *testing.T) {
	feeds := [][]air.Packet{
		signal(tone, 300), signal(mdi.Signal{Mode: mdi.ModeE, Audio: mdi.AudioTone}, 300), vector(t, "odr/large.af"), vector(t, "carriers/audioenc-sti-af.af"),
	}
	for seed := range uint64(40) {
		rng, lost := testenv.Rand(seed), 0
		var kept []air.Packet
		for _, p := range feeds[seed%4] {
			if rng.IntN(3) == 0 {
				lost++
				continue
			}
			if seed%8 < 4 { // otherwise only SEQ shows the gap
				p.LostBefore = lost
			}
			kept, lost = append(kept, p), 0
		}
		if got := broken(0, kept); got != "" {
			t.Errorf("seed %d: %s", seed, got)
		}
	}
}

func TestPace(t *testing.T) {
	for name, c := range map[string]struct {
		arrival func(onTime time.Duration) time.Duration
		want    string
	}{
		"8% slow":                {func(d time.Duration) time.Duration { return d * 108 / 100 }, ""},
		"15% slow":               {func(d time.Duration) time.Duration { return d * 115 / 100 }, "pace"},
		"15% fast":               {func(d time.Duration) time.Duration { return d * 85 / 100 }, "pace"},
		"a backlog at the start": {func(d time.Duration) time.Duration { return max(d, 8*time.Second) }, ""},
		"a link that stalls": {func(d time.Duration) time.Duration {
			if d > 15*time.Second {
				return max(d, 22*time.Second)
			}
			return d
		}, ""},
	} {
		packets := signal(tone, 100)
		for i := range packets {
			packets[i].Arrival = newYear.Add(c.arrival(packets[i].Arrival.Sub(newYear)))
		}
		if got := broken(0, packets); got != c.want {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestAStuckSuperFrameOfModeE(t *testing.T) {
	packets := signal(mdi.Signal{Mode: mdi.ModeE}, 12)
	copy(value(packets[7], "fac_"), value(packets[6], "fac_"))
	if got := broken(0, packets); got != "identity" {
		t.Errorf("got %q", got)
	}
}

func TestOnlyAFaultThatGoesOnIsLasting(t *testing.T) {
	var judge air.Judge
	var lasting []int
	for n, p := range signal(tone, 70) {
		// One bad FAC, and later a bad SDC in six super frames.
		if n == 10 {
			value(p, "fac_")[8] ^= 1
		}
		if sdc := value(p, "sdc_"); n >= 30 && n <= 45 && sdc != nil {
			sdc[5] ^= 1
		}
		judge.Take(p)
		if _, ok := judge.Lasting(); ok {
			lasting = append(lasting, n)
		}
	}
	if len(lasting) != 20 || lasting[0] != 33 || !judge.Clean() {
		t.Errorf("lasting in the frames %v", lasting)
	}
}

func TestExpect(t *testing.T) {
	drm, dab := signal(mdi.Signal{}, 6), vector(t, "odr/large.af")
	for _, c := range []struct {
		packets []air.Packet
		id      uint32
		want    string
	}{
		{drm, 0x123456, ""}, {drm, 0x123457, "unexpected"}, {dab, 0xE1400085, ""}, {dab, 0x1234, "unexpected"},
	} {
		if got := broken(c.id, c.packets); got != c.want {
			t.Errorf("%X: got %q", c.id, got)
		}
	}
}

func TestXHEAAC(t *testing.T) {
	header := []byte{0x20, crc8.Sum([]byte{0x20})}
	for directory, want := range map[string]bool{"0c82 0642": false, "0c82 ffe2": false, "0642 0c82": true, "0c82 0643": true, "7d02 0642": true} {
		var judge air.Judge
		p := signal(mdi.Signal{}, 1)[0]
		sdc, stream := value(p, "sdc_"), value(p, "str0")
		sdc[slices.Index(sdc, 0x90)+1] |= mdi.CodingXHEAAC << 6
		crc16.Append(sdc[:len(sdc)-2], 0)
		copy(stream, header)
		copy(stream[len(stream)-4:], testenv.Hex(directory))
		if offences := judge.Take(p); (len(offences) > 0) != want {
			t.Errorf("%s: %v", directory, offences)
		}
	}
}

// FuzzFeed mends the CRCs, so that what they guard is reached too.
func FuzzFeed(f *testing.F) {
	for _, mode := range []mdi.Mode{mdi.ModeB, mdi.ModeE} {
		packets := signal(mdi.Signal{Mode: mode}, 2)
		f.Add(packets[0].Payload, packets[1].Payload)
	}
	fib := testenv.Hex("05 00 4fff 0000  05 01 0400 8830  06 02 4001 01 3f06 ff" + strings.Repeat("00", 12))
	edi := testenv.Must(tag.Packet{Items: []tag.Item{
		tag.Protocol{Name: "DETI"}.Item(), tag.New("deti", slices.Concat(testenv.Hex("4000 ff40 0000"), fib, fib, fib)),
		tag.New("est\x01", append(testenv.Hex("040088"), make([]byte, 24)...)),
	}}.Append(nil))
	f.Add(edi, testenv.Must(tag.Packet{Items: []tag.Item{tag.Protocol{Name: "DSTI"}.Item(), tag.NewUint("dsti", 16, 1)}}.Append(nil)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		feed := air.Feed{Judge: air.Judge{Expect: 1}}
		for n, payload := range [][]byte{first, second, first} {
			p := air.Packet{Packet: af.New(uint16(n), slices.Clone(payload)), Arrival: newYear}
			mendCRCs(p)
			feed.Take(p, int64(n))
		}
		feed.Content()
		for _, tally := range feed.Tallies() {
			if strings.ContainsFunc(tally.String(), func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("%q is not printable", tally.String())
			}
		}
	})
}

func mendCRCs(p air.Packet) {
	if fac := value(p, "fac_"); len(fac) > 0 {
		fac[len(fac)-1] = crc8.Sum(fac[:len(fac)-1])
	}
	if sdc := value(p, "sdc_"); len(sdc) > 2 {
		crc16.Append(sdc[:len(sdc)-2], 0)
	}
	for deti := value(p, "deti"); len(deti) > 32; deti = deti[:len(deti)-32] {
		crc16.Append(deti[len(deti)-32:len(deti)-2], 0)
	}
}

// BenchmarkDAB gives the share of a core that watching a full ensemble takes.
func BenchmarkDAB(b *testing.B) {
	packets, feed := vector(b, "odr/large.af"), air.Feed{Judge: air.Judge{Expect: 0xE1400085}}
	n := 0
	for b.Loop() {
		p := packets[n%len(packets)]
		p.Arrival = newYear.Add(time.Duration(n) * 24 * time.Millisecond)
		feed.Take(p, int64(n))
		if n%len(packets) == 0 {
			feed.Content() // about once a second
		}
		n++
	}
	b.ReportMetric(100*b.Elapsed().Seconds()/(0.024*float64(n)), "%core")
}
