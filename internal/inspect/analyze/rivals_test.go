package analyze

import "testing"

func TestInterleavedRunsFailTheVerdict(t *testing.T) {
	type sent struct{ frame, seq int }
	beside := func(frames, seqs int) func(int) []sent {
		return func(n int) []sent { return []sent{{n, n}, {n + frames, n + seqs}} }
	}
	for name, c := range map[string]struct {
		step func(n int) []sent
		want string
	}{
		"far apart":      {beside(900, 20_000), "two_senders"},
		"equal counters": {beside(0, 20_000), "two_senders"},
		"equal SEQ":      {beside(900, 0), "two_senders"},
		"three": {func(n int) []sent {
			return []sent{{n, n}, {n + 900, n + 20_000}, {n + 90, n + 40_000}}
		}, "two_senders"},
		"restarts":          {func(n int) []sent { return []sent{{n % 9, n % 9}} }, ""},
		"merged by counter": {func(n int) []sent { return []sent{{n, n + n%2*20_000}} }, ""},
		"unrelated strays": {func(n int) []sent {
			return []sent{{3 * n, 3 * n}, {3*n + 1, 3*n + 1}, {3*n + 2, 3*n + 2}, {900, 20_000 + 100*n}}
		}, ""},
	} {
		b := newBench(t)
		for n := range 30 {
			for _, s := range c.step(n) {
				packet := frame(s.frame)
				packet.Seq = uint16(s.seq)
				b.Packet(Packet{Packet: packet})
			}
		}
		r := b.finish()
		expect(t, name+": the breach", breaches(r), c.want)
		expect(t, name+": failure", r.Verdict == "fail", c.want != "")
	}
}
