package engine_test

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// FuzzOrder sends one run through a link that loses, repeats and delays packets as the
// script says, within the wait. What arrives must leave once and in order.
func FuzzOrder(f *testing.F) {
	f.Add([]byte{1, 9, 2, 0, 3, 200, 0, 0, 1, 255}, uint16(65533), true)
	f.Add(testenv.Noise(testenv.Rand(1), 400), uint16(0), false)
	f.Add(testenv.Noise(testenv.Rand(2), 400), uint16(65500), true)
	f.Fuzz(func(t *testing.T, script []byte, first uint16, offline bool) {
		const period = 24 * time.Millisecond
		r, want := newRig(offline), []label{{'a', first}}
		link := timeline{{0, 0, [][]byte{want[0].packet()}}}
		for n := 1; 2*n <= min(len(script), 1000); n++ {
			fate, delay := script[2*n-2], time.Duration(script[2*n-1])*900*time.Microsecond
			l := label{'a', first + uint16(n)}
			for copyNumber := range int(fate % 4) {
				link = append(link, arrival{time.Duration(n)*period + delay + time.Duration(copyNumber*int(fate))*ms, 0, [][]byte{l.packet()}})
			}
			if fate%4 > 0 {
				want = append(want, l)
			}
		}
		slices.SortStableFunc(link, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
		r.run(link)
		r.got = r.Flush(r.got)
		r.expectLabels(t, want)
		if got := r.counts(); got.late != 0 || got.restarts != 0 || int(got.duplicate) != len(link)-len(want) {
			t.Fatalf("%d came and %d left: %+v", len(link), len(want), got)
		}
	})
}

// FuzzAccounting sends any numbers. Every packet must be accounted for, and none leave twice.
func FuzzAccounting(f *testing.F) {
	f.Add([]byte{0, 1, 0, 1, 0, 3, 0, 255, 1, 200, 0, 1, 2, 9, 0, 1}, true)
	f.Add(testenv.Noise(testenv.Rand(1), 200), false)
	f.Add(testenv.Noise(testenv.Rand(2), 200), true)
	f.Fuzz(func(t *testing.T, script []byte, offline bool) {
		r, sent, current := newRig(offline), uint64(0), label{run: 'a'}
		for script = script[:min(len(script), 200)]; len(script) >= 2; script = script[2:] {
			step := uint16(int8(script[1]))
			current.seq += []uint16{step, step * 50, step % 3, 1}[script[0]%4]
			current.run = 'a' + script[0]>>7
			r.pass(time.Duration(script[0]>>2%4) * 30 * time.Millisecond)
			r.sendOn(0, current.packet())
			sent++
		}
		seen := map[string]bool{}
		for _, d := range r.Flush(r.got) {
			if seen[string(d.Bytes)] {
				t.Fatalf("SEQ %d left twice", d.Header.Seq)
			}
			seen[string(d.Bytes)] = true
		}
		if s := r.Stats(); uint64(len(seen))+s.Duplicate+s.Late != sent {
			t.Fatalf("sent %d, delivered %d, %+v", sent, len(seen), s)
		}
	})
}
