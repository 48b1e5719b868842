package engine_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// An unproven repair comes out a whole wait late, which on a fast link is
// thousands of packets. It must still find its place, at the start too.
func TestLossAtEveryRate(t *testing.T) {
	for _, c := range []struct {
		period      time.Duration
		packets     int
		lossPercent int
	}{
		{400 * time.Millisecond, 300, 30}, {24 * time.Millisecond, 300, 60},
		{time.Millisecond, 1000, 30}, {100 * time.Microsecond, 4000, 30}, {100 * time.Microsecond, 4000, 75},
		{time.Microsecond, 24_000, 10}, {time.Microsecond, 70_000, 75},
	} {
		for seed := range uint64(max(1, 8000/c.packets)) {
			t.Run(fmt.Sprintf("%v/%d%%/seed %d", c.period, c.lossPercent, seed), func(t *testing.T) {
				rng, r := testenv.Rand(seed), newRig(false)
				var want []label
				for n := range c.packets {
					l, kept := label{'a' + byte(n>>16), uint16(n)}, 0
					for _, fragment := range l.fragments(pft.Address{}) {
						if rng.IntN(100) >= c.lossPercent {
							r.sendOn(0, fragment)
							kept++
						}
					}
					if kept >= 4 {
						want = append(want, l)
					}
					r.pass(c.period)
				}
				r.got = r.Flush(r.got)
				r.expectLabels(t, want)
			})
		}
	}
}

// Whatever a link does short of outlasting the wait, the packets that keep four
// fragments come out, once and in order.
func TestLossyReorderingLink(t *testing.T) {
	type datagram struct {
		at    time.Duration
		bytes []byte
	}
	for seed := range uint64(20) {
		rng, r := testenv.Rand(seed), newRig(seed%2 == 0)
		var link []datagram
		want := "a65400"
		r.sendOn(0, label{'a', 65400}.packet())
		for i, l := range labels("a65401-300") {
			kept := 0
			for _, fragment := range l.fragments(pft.Address{}) {
				copies := []int{0, 1, 1, 2}[rng.IntN(4)]
				for range copies {
					link = append(link, datagram{time.Duration(24*i+rng.IntN(240)) * time.Millisecond, fragment})
				}
				kept += min(copies, 1)
			}
			if kept >= 4 {
				want += fmt.Sprintf(" a%d", l.seq)
			}
		}
		slices.SortStableFunc(link, func(a, b datagram) int { return cmp.Compare(a.at, b.at) })
		start := r.now
		for _, d := range link {
			r.pass(start.Add(d.at).Sub(r.now))
			r.sendOn(0, d.bytes)
		}
		r.got = r.Flush(r.got)
		r.expect(t, want)
	}
}
