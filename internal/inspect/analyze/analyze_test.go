package analyze

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

func incidents(r *Report) string {
	var texts []string
	for _, in := range r.Timeline {
		texts = append(texts, in.Text)
	}
	return strings.Join(texts, "; ")
}

func TestSoundStream(t *testing.T) {
	r := newBench(t).play(30, fec2, func(_ int, fragments []pft.Fragment) []pft.Fragment { return fragments })
	expect(t, "the verdict", r.Text(), `Content   MDI (DMDI 0.0), DRM mode B, 1 stream, 10 kHz, 64-QAM, "TEST"
Service   123456 "TEST", AAC, mono, 24 kHz, 21.0 kbit/s
Rate      23.6 kbit/s, 2.50 packets/s of 1150 to 1237 bytes, for 12s
Packets   30 delivered, none lost
Jumps     SEQ 0, counter 0, timestamp 0 (lead 2s to 2s)
Input     32.8 kbit/s of PFT, 10 fragments of 144 bytes, RSk 192, RSz 2 (and 1
          other)
  FEC     survives any 2 lost fragments a packet
  Loss    none
  Jitter  0ms rms; a packet every 400ms (400ms to 400ms)
Air       FIT for air
Verdict   PASS: no packet lost, no breach of the standard
`)
}

func TestJumps(t *testing.T) {
	packet := func(seq, counter, stamp int, mode mdi.Mode) af.Packet {
		s := mdi.Signal{Mode: mode}
		s.Start = signal.Start.Add(time.Duration(stamp)*period - time.Duration(counter)*s.Period())
		return af.New(uint16(seq), testenv.Must(s.Frame(uint64(counter)).Append(nil)))
	}
	for _, c := range []struct {
		next       af.Packet
		lostBefore int
		want       string
		lost       int64
	}{
		{frame(10), 0, "", 0},
		{frame(14), 4, "4 packets lost before SEQ 14", 4},
		{frame(5010), 0, "5000 packets lost before SEQ 5010", 5000},
		{frame(70010), 0, "70000 packets lost before SEQ 4474", 70000},
		{packet(12, 10, 10, mdi.ModeB), 2, "2 packets lost before SEQ 12", 2}, // they were not frames
		{packet(5010, 0, 5010, mdi.ModeB), 0, "SEQ jumps from 9 to 5010", 0},
		{frame(0), 0, "SEQ jumps from 9 to 0", 0},
		{packet(10, 50, 10, mdi.ModeB), 0, "the counter jumps from 9 to 50", 0},
		{packet(10, 10, 7, mdi.ModeB), 0, "the timestamp jumps by -1.2s", 0},
		{packet(10, 10, 10, mdi.ModeE), 0, "the content changes to DRM mode E, 1 stream", 0},
	} {
		b := newBench(t)
		for n := range 10 {
			b.deliver(n, 0)
		}
		b.Packet(Packet{Packet: c.next, LostBefore: c.lostBefore})
		if r := b.finish(); incidents(r) != c.want || r.Lost != c.lost || (r.Verdict == "pass") != (c.lost == 0) {
			t.Errorf("want %q and %d lost:\n%s", c.want, c.lost, r.Text())
		}
	}
}

// edi returns a frame with a timestamp, in seconds and whole milliseconds.
func edi(seq, counter int, leap, seconds, ms uint64, more ...tag.Item) af.Packet {
	deti := binary.BigEndian.AppendUint64([]byte{0x80 | byte(counter%5000/250), byte(counter % 250), 0xFF, 0x40, 0, 0}, leap<<56|seconds<<24|ms*16384)
	items := append([]tag.Item{tag.Protocol{Name: "DETI"}.Item(), tag.New("deti", deti)}, more...)
	return af.New(uint16(seq), testenv.Must(tag.Packet{Items: items}.Append(nil)))
}

func TestWhatIsNoJump(t *testing.T) {
	for name, packets := range map[string][]af.Packet{
		"the wraps":      {edi(65535, 4999, 5, 9, 990), edi(0, 0, 5, 10, 14)},
		"a leap second":  {edi(0, 0, 5, 9, 990), edi(1, 1, 6, 10, 14)},
		"relative time":  {edi(0, 0, 0, 0, 990), edi(1, 1, 0, 0, 14)},
		"a resent frame": {edi(0, 5, 5, 9, 0), edi(1, 2, 5, 8, 928, tag.New("eprs", []byte{0})), edi(2, 6, 5, 9, 24)},
		"another packet": {edi(0, 5, 5, 9, 0), af.New(1, testenv.Must(tag.Protocol{Name: "TEST"}.Item().Append(nil))), edi(2, 6, 5, 9, 24)},
	} {
		b := newBench(t)
		for _, p := range packets {
			b.Packet(Packet{Packet: p})
		}
		if r := b.finish(); len(r.Timeline) > 0 || r.Verdict != "pass" {
			t.Errorf("%s:\n%s", name, r.Text())
		}
	}
}

func TestSeqThatNeverCounts(t *testing.T) {
	b := newBench(t)
	for n := range 9 {
		b.Packet(Packet{Packet: af.New(0, frame(n).Payload)})
	}
	expect(t, "the breach", breaches(b.finish()), "seq_constant")
	expect(t, "the verdict on nothing", newBench(t).finish().Reason, "no packet was delivered")
}

func liveBytes() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestWeeksOfTroubleFitOneScreenAndLittleMemory(t *testing.T) {
	const packets = 60_000
	a, rng := New(slices.Repeat([]Input{{Address: strings.Repeat("long", 99)}}, 64), 0), testenv.Rand(1)
	before, lost, n := liveBytes(), 0, 0
	for i := range packets {
		gap := rng.IntN(60) * rng.IntN(2)
		n, lost = n+gap+1, lost+gap
		p := edi(n, rng.IntN(5000), 5, 1+rng.Uint64N(99), 0, tag.New("est"+string([]byte{byte(rng.IntN(3))}), testenv.Noise(rng, rng.IntN(12))))
		p.CRC = i%9 > 0
		a.Packet(Packet{Packet: p, Time: timeOf(n), LostBefore: gap})
		// Headers that claim much, of packets that never come whole.
		f := pft.Fragment{Header: pft.Header{Pseq: uint16(i / 8), Count: 2 + rng.IntN(600), FEC: true, K: 100}, Payload: make([]byte, 500)}
		a.Unit(i%8, Unit{Bytes: testenv.Must(f.Append(nil)), Time: timeOf(n)})
	}
	if grown := int64(liveBytes() - before); grown > 48<<20 {
		t.Errorf("it holds %d MiB", grown>>20)
	}
	r := a.Finish(Totals{})
	checkScreen(t, r)
	var inTimeline int64
	for _, in := range r.Timeline {
		if in.Kind == "loss" {
			inTimeline += in.Amount
		}
	}
	expect(t, "the loss in the timeline", inTimeline, int64(lost))
	if len(r.Timeline) > maxIncidents*(int(kinds)+8*3) || r.Seconds < 7*86400/2 || !strings.Contains(r.Text(), "Breach    TS 102 693") {
		t.Errorf("%d incidents:\n%s", len(r.Timeline), r.Text())
	}
}

func TestTheGravestIncidentsAreShown(t *testing.T) {
	b := newBench(t)
	for n, gap := 0, 0; n < 6000; n += gap + 1 {
		b.deliver(n, gap)
		gap = 0
		if n%200 == 0 {
			gap = 1
		} else if n == 3002 {
			gap = 55
		}
	}
	r := b.finish()
	if text := r.Text(); len(r.Timeline) < 25 || !strings.Contains(text, "20m0.4s  56 packets lost within 22.8s") || !strings.Contains(text, "more: see --report") {
		t.Error(text)
	}
}

func FuzzAnalyzer(f *testing.F) {
	f.Add(testenv.Hex("0000 00 02 26 00 40 0000 01 02 26 00 40"), encode(frame(0))[:200])
	f.Add(testenv.Hex("0000 00 01 00 00 09 0900 00 01 01 00 ff ffff 00 01 cf 01 ff"), edi(0, 0, 5, 9, 0).Payload)
	f.Fuzz(func(t *testing.T, headers, content []byte) {
		b := newBench(t)
		for h := range slices.Chunk(headers[:len(headers)/7*7], 7) {
			number, at := binary.BigEndian.Uint16(h), time.Unix(int64(h[6])<<(h[5]%40), 0)
			fragment := pft.Fragment{
				Header:  pft.Header{Pseq: number, Index: int(h[2]), Count: int(h[3]), FEC: h[4] > 0, K: h[4], Z: h[5]},
				Payload: content[:min(int(h[6]), len(content))],
			}
			unit, _ := fragment.Append(nil)
			b.Unit(0, Unit{Bytes: append(unit, content[:int(h[5]&1)*len(content)]...), Time: at})
			b.Packet(Packet{Packet: af.New(number, content[min(int(h[2]), len(content)):]), Time: at, LostBefore: int(h[3])})
		}
		testenv.Must(json.Marshal(b.finish()))
		expect(t, "the memory left in use", b.linkSide.store.rows+b.linkSide.store.bookkeeping, 0)
	})
}

// BenchmarkAnalyzer takes both sides of a full DAB ensemble, of which a day has
// 3.6 million packets.
func BenchmarkAnalyzer(b *testing.B) {
	packets := testenv.SplitAF(testenv.ReadVector(b, "odr/large.af"))
	for _, fec := range []pft.FEC{0, 3} {
		b.Run(fmt.Sprint("fec=", fec), func(b *testing.B) {
			const cycle = 2 * window
			var units [cycle][][]byte
			for n := range units {
				for _, f := range cutUp(pft.Config{FEC: fec, MTU: 1400}, n, packets[n%len(packets)]) {
					units[n] = append(units[n], testenv.Must(f.Append(nil)))
				}
			}
			a, p := New([]Input{{}}, 0), testenv.Must(af.Parse(packets[0]))
			b.SetBytes(int64(p.Size()))
			for n := 0; b.Loop(); n++ {
				for _, unit := range units[n%cycle] {
					a.Unit(0, Unit{Bytes: unit, Time: timeOf(n)})
				}
				p.Seq++
				a.Packet(Packet{Packet: p, Time: timeOf(n)})
			}
		})
	}
}
