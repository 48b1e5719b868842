package analyze

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

var fec2 = pft.Config{FEC: 2}

func TestReachAgreesWithCountingBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := geometry{count: rapid.IntRange(1, 300).Draw(t, "f"), k: rapid.IntRange(1, 207).Draw(t, "k")}
		g.size = (rapid.IntRange(1, 8).Draw(t, "c")*g.word() + g.count - 1) / g.count
		count := func(lost []int) (most int) {
			erased := make([]int, g.words())
			for j := range g.words() * g.word() {
				if slices.Contains(lost, j%g.count) {
					erased[j/g.word()]++
				}
			}
			return slices.Max(erased)
		}
		all := testenv.Rand(rapid.Uint64().Draw(t, "seed")).Perm(g.count)
		lost := all[:rapid.IntRange(1, g.count).Draw(t, "lost")]
		if got := new(checker).erasures(g, lost); got != count(lost) {
			t.Fatalf("%d erasures, want %d", got, count(lost))
		}
		random := slices.Clone(all[:g.survives()])
		slices.Sort(all) // the first fragments hold most of the first codeword
		if count(random) > 48 || count(all[:g.survives()]) > 48 || count(all[:g.survives()+1]) <= 48 {
			t.Fatalf("%+v does not survive exactly %d", g, g.survives())
		}
	})
}

func TestLossBurstsAndTheWorstPacket(t *testing.T) {
	lost := map[int][]int{5: {3}, 100: {9}, 101: {0}, 200: {1, 2, 3}}
	r := newBench(t).play(1200, fec2, func(n int, fragments []pft.Fragment) []pft.Fragment {
		if n == 7 {
			return append(fragments, fragments[2])
		}
		if n == 100 {
			return fragments[:len(fragments)-1]
		}
		return without(fragments, lost[n]...)
	})
	l := r.Inputs[0]
	expect(t, "missing", l.Missing, 6)
	expect(t, "duplicates", l.Duplicates, 1)
	expect(t, "bursts", fmt.Sprint(l.Bursts), "{3 3 [{1 1 1} {2 2 1} {3 4 1}]}")
	expect(t, "survives", l.Survives, 2)
	// 1150 bytes make codewords of 240 bytes, in 10 fragments.
	expect(t, "the worst", *l.Worst, Worst{Place{200, 80, "2026-01-01T00:01:20.000Z"}, 200, 3, 72, 48})
	expect(t, "unrecoverable", l.Unrecoverable, 1)
	expect(t, "reason", r.Reason, "1 packet lost")
}

func TestAnOutageIsPlacedAtItsStart(t *testing.T) {
	b := newBench(t)
	for _, n := range []int{0, 1, 2, 53, 54} {
		b.send(timeOf(n), cutUp(fec2, n, encode(frame(n)))...)
		b.deliver(n, map[int]int{53: 50}[n])
	}
	r := b.finish()
	expect(t, "the incidents", incidents(r), "input 1 misses 500 fragments; 50 packets lost before SEQ 53")
	for _, in := range r.Timeline {
		expect(t, "the place", in.First, Place{3, 1.2, "2026-01-01T00:00:01.200Z"})
	}
}

func TestALongJumpIsLossOnlyIfItsTimeHasPassed(t *testing.T) {
	const skipped = 3333
	for silence, want := range map[int]int64{skipped: 10 * skipped, 5: 0, 2 * skipped: 0} {
		b := newBench(t)
		for n := range 10 {
			number, at := n, timeOf(n)
			if n >= 5 {
				number, at = n+skipped, timeOf(n+silence)
			}
			b.send(at, cutUp(fec2, number, encode(frame(number)))...)
		}
		expect(t, fmt.Sprint("missing after a silence of ", silence), b.finish().Inputs[0].Missing, want)
	}
}

// Whatever a link does, and wherever it is joined and left, the sender is not blamed.
func TestNoLinkMakesABreach(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		rng := testenv.Rand(rapid.Uint64().Draw(rt, "seed"))
		config := pft.Config{FEC: pft.FEC(rng.IntN(7) - 1), MTU: []int{0, 100, 1400}[rng.IntN(3)]}
		depth, first, size := rng.IntN(6), 65520, 20+rng.IntN(1500)
		type timed struct {
			at float64
			pft.Fragment
		}
		var wire []timed
		for n := range 40 {
			fragments := cutUp(config, first+n, encode(af.New(uint16(n), testenv.Noise(rng, size+rng.IntN(50)))))
			for i, f := range fragments {
				wire = append(wire, timed{float64(n) + float64(depth*i)/float64(len(fragments)), f})
			}
		}
		slices.SortStableFunc(wire, func(a, b timed) int { return cmp.Compare(a.at, b.at) })
		wire = wire[rng.IntN(len(wire)/4) : len(wire)-rng.IntN(len(wire)/4)]

		sound, bad := newBench(t), newBench(t)
		for _, f := range wire {
			sound.send(start, f.Fragment)
			for range []int{0, 2, 1, 1, 1, 1, 1, 1, 1, 1}[rng.IntN(10)] {
				b := testenv.Must(f.Append(nil))
				if rng.IntN(8) == 0 {
					copy(b[rng.IntN(len(b)):], testenv.Noise(rng, 1+rng.IntN(20)))
				}
				bad.Unit(0, Unit{Bytes: b})
			}
		}
		if r := sound.finish(); r.Inputs[0].Missing+r.Inputs[0].Damaged+r.Lost > 0 || len(r.Breaches)+len(r.Timeline) > 0 {
			rt.Fatalf("a sound link:\n%s", r.Text())
		}
		if r := bad.finish(); len(r.Breaches) > 0 {
			rt.Fatalf("a bad link:\n%s", r.Text())
		}
	})
}

func TestRestartsAndOtherSendersAreNoLoss(t *testing.T) {
	for _, config := range []pft.Config{fec2, {MTU: 500}} {
		for _, pseq := range []int{0, 17, 39, 500, 30000} {
			b := newBench(t)
			for n := range 80 {
				packet, number := frame(n), n
				if n >= 40 {
					packet.Seq, number = uint16(n-40), pseq+n-40
				}
				b.send(timeOf(n), cutUp(config, number, encode(packet))...)
			}
			if r := b.finish(); r.Inputs[0].Missing > 0 || len(r.Breaches) > 0 {
				t.Errorf("a restart at Pseq %d:\n%s", pseq, r.Text())
			}
		}
	}
	r := newBench(t).play(50, fec2, func(n int, fragments []pft.Fragment) []pft.Fragment {
		other := pft.Config{FEC: 2, Address: pft.Address{Present: true}}
		return slices.Concat(fragments, cutUp(pft.Config{FEC: 4}, n, encode(frame(n))), cutUp(other, n, encode(frame(n+9))))
	})
	if r.Inputs[0].Missing > 0 || r.Verdict != "pass" {
		t.Errorf("three senders:\n%s", r.Text())
	}
}

func TestWrongBytesCountTwice(t *testing.T) {
	for name, first := range map[string]int{"data": 20, "parity": 200} {
		r := newBench(t).play(9, fec2, func(n int, fragments []pft.Fragment) []pft.Fragment {
			for j := first; j < first+n && n%3 > 0; j++ {
				*blockByte(fragments, j) ^= 1
			}
			return fragments
		})
		expect(t, name+" verdict", r.Verdict, "pass")
		expect(t, name+" damaged", r.Inputs[0].Damaged, 6)
		expect(t, name+" load", r.Inputs[0].Worst.Load, 16)
	}
}

// reprotect gives each codeword the parity that a faulty sender makes of its data.
func reprotect(fragments []pft.Fragment, parity func(data []byte) [48]byte) {
	k := int(fragments[0].K)
	for at := 0; at+k+48 <= len(fragments)*len(fragments[0].Payload); at += k + 48 {
		data := make([]byte, k)
		for i := range data {
			data[i] = *blockByte(fragments, at+i)
		}
		for i, b := range parity(data) {
			*blockByte(fragments, at+k+i) = b
		}
	}
}

func TestBreachesInFragments(t *testing.T) {
	each := func(change func(n int, f *pft.Fragment)) func(int, []pft.Fragment) {
		return func(n int, fragments []pft.Fragment) {
			for i := range fragments {
				change(n, &fragments[i])
			}
		}
	}
	zerosFirst := func(data []byte) [48]byte { return rs.Parity(append(make([]byte, 207-len(data)), data...)) }
	for i, c := range []struct {
		want  string
		spoil func(n int, fragments []pft.Fragment)
	}{
		{"", func(int, []pft.Fragment) {}},
		{"parity", func(_ int, fs []pft.Fragment) { reprotect(fs, zerosFirst) }},
		// Once could be a burst on the link, unless the fault explains itself.
		{"", func(n int, fs []pft.Fragment) {
			if n == 4 {
				reprotect(fs, zerosFirst)
			}
		}},
		{"parity", func(n int, fs []pft.Fragment) {
			if n == 4 {
				reprotect(fs, func(data []byte) [48]byte { return rs.Parity(append(data, 1)) })
			}
		}},
		{"fill", func(_ int, fs []pft.Fragment) {
			if k := int(fs[0].K); fs[0].Z > 0 {
				*blockByte(fs, 5*(k+48)+k-1) = 1
				reprotect(fs, rs.Parity)
			}
		}},
		{"rsz", each(func(_ int, f *pft.Fragment) { f.Z++ })},
		{"mixed_headers", func(_ int, fs []pft.Fragment) { fs[3].Payload = fs[3].Payload[1:] }},
		{"pseq_step", each(func(_ int, f *pft.Fragment) { f.Pseq *= 2 })},
		{"pseq_step", each(func(_ int, f *pft.Fragment) { f.Pseq = 0 })},
	} {
		r := newBench(t).play(30, fec2, func(n int, fs []pft.Fragment) []pft.Fragment { c.spoil(n, fs); return fs })
		if breaches(r) != c.want || (r.Verdict == "pass") != (c.want == "") || r.Inputs[0].Missing > 0 {
			t.Errorf("case %d: want %q:\n%s", i, c.want, r.Text())
		}
	}
}

func TestBreachesInDatagrams(t *testing.T) {
	for want, spoil := range map[string]func([]byte) []byte{
		"several_units": func(b []byte) []byte { return append(b, b...) },
		"crc_field":     func(b []byte) []byte { b[8] = 0x10; return b },
		"af_revision":   func(b []byte) []byte { b[8] = 0xA0; return crc16.Append(b[:len(b)-2], 0) },
		"":              func(b []byte) []byte { b[8] = 0xA0; return b },
	} {
		b := newBench(t)
		for n := range 5 {
			b.Unit(0, Unit{Bytes: spoil(encode(frame(n))), Peer: netip.MustParseAddrPort("127.0.0.1:1")})
		}
		expect(t, "the breach", breaches(b.finish()), want)
	}
	for want, faults := range map[string]map[string]uint64{"pft_header": {"bad_header": 9}, "": {"bad_header": 2, "header_crc": 99999}} {
		expect(t, "the breach", breaches(newBench(t).Finish(Totals{Faults: []map[string]uint64{faults}})), want)
	}
}

func TestJitterAndStalls(t *testing.T) {
	b := newBench(t)
	for n := range 102 {
		at := timeOf(n).Add(time.Duration(n%2) * 10 * time.Millisecond)
		if n == 101 {
			at = timeOf(n).Add(3 * time.Second)
		}
		b.Unit(0, Unit{Bytes: encode(frame(n)), Time: at})
	}
	r := b.finish()
	expect(t, "interval", *r.Inputs[0].Interval, Spread{Mean: 400, Deviation: 10, Least: 390, Most: 410})
	expect(t, "incidents", len(r.Timeline), 1)
	expect(t, "the incident", fmt.Sprint(r.Timeline[0].First.Offset, " ", r.Timeline[0].Text), "40 input 1 stalls for 3.4s")
}

func TestFilterAndLimit(t *testing.T) {
	b := bench{New([]Input{{Filter: pft.Filter{BySource: true, Source: 1}}}, 3), t}
	for n := range 10 {
		for source := range uint16(2) {
			b.send(start, cutUp(pft.Config{MTU: 800, Address: pft.Address{Present: true, Source: source}}, n, encode(frame(n)))...)
		}
	}
	expect(t, "fragments", b.finish().Inputs[0].Fragments, 6)
}
