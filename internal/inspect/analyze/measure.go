package analyze

import (
	"fmt"
	"math"
	"math/bits"
	"time"
)

// A spread is the mean, deviation and extremes of durations, by Welford's method.
type spread struct {
	n             int64
	mean, squares float64 // in nanoseconds
	least, most   time.Duration
}

func (s *spread) add(d time.Duration) {
	s.n++
	if s.n == 1 {
		s.least, s.most = d, d
	}
	s.least, s.most = min(s.least, d), max(s.most, d)
	off := float64(d) - s.mean
	s.mean += off / float64(s.n)
	s.squares += off * (float64(d) - s.mean)
}

func (s *spread) report() *Spread {
	if s.n == 0 {
		return nil
	}
	ms := func(ns float64) float64 { return math.Round(ns/1e3) / 1e3 }
	return &Spread{
		Mean: ms(s.mean), Deviation: ms(math.Sqrt(s.squares / float64(s.n))),
		Least: ms(float64(s.least)), Most: ms(float64(s.most)),
	}
}

// bursts counts runs of loss by length: 1, 2, 3 to 4, 5 to 8 and so on.
type bursts struct {
	count, longest int64
	classes        [64]int64
}

func (b *bursts) add(length int64) {
	b.count, b.longest = b.count+1, max(b.longest, length)
	b.classes[bits.Len64(uint64(length-1))]++
}

func (b *bursts) report() Bursts {
	r := Bursts{Count: b.count, Longest: b.longest, Lengths: []BurstClass{}}
	for class, n := range b.classes {
		if n > 0 {
			r.Lengths = append(r.Lengths, BurstClass{From: int64(1)<<class/2 + 1, To: 1 << class, Count: n})
		}
	}
	return r
}

// count writes a number and its noun.
func count(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// brief rounds a duration to what a person would quote.
func brief(d time.Duration) string {
	for _, step := range []struct{ from, unit time.Duration }{
		{time.Minute, time.Second}, {time.Second, 10 * time.Millisecond}, {10 * time.Millisecond, 100 * time.Microsecond},
	} {
		if d.Abs() >= step.from {
			return d.Round(step.unit).String()
		}
	}
	return fmt.Sprintf("%.3gms", float64(d.Round(time.Microsecond))/1e6)
}

func signed(d time.Duration) string {
	if d > 0 {
		return "+" + brief(d)
	}
	return brief(d)
}
