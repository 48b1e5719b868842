package netem

import (
	"math/rand/v2"
	"slices"
	"time"
)

// RandomLoss loses each datagram independently of the others.
type RandomLoss struct {
	probability float64
	rng         *rand.Rand
}

// NewRandomLoss returns a model that loses the given share, from 0 to 1.
func NewRandomLoss(probability float64, seed uint64) *RandomLoss {
	return &RandomLoss{probability, newRand(seed, lossStream)}
}

// Drop reports whether the next datagram is lost.
func (l *RandomLoss) Drop() bool { return l.rng.Float64() < l.probability }

// Apply implements [Impairment].
func (l *RandomLoss) Apply(dst []Datagram, d Datagram) []Datagram { return keep(dst, d, !l.Drop()) }

// GilbertElliott describes a link that is good or bad, and may change with each
// datagram. The fields are probabilities, in the order of tc-netem's gemodel.
type GilbertElliott struct {
	// ToBad and ToGood are the chances of a change. A bad spell lasts 1/ToGood
	// datagrams on average.
	ToBad, ToGood float64
	// BadLoss and GoodLoss are the shares lost in each state.
	BadLoss, GoodLoss float64
}

// BadShare returns the share of datagrams that find the link bad.
func (g GilbertElliott) BadShare() float64 {
	if g.ToBad == 0 {
		return 0
	}
	return g.ToBad / (g.ToBad + g.ToGood)
}

// NewBurstLoss returns an Impairment that loses datagrams by the model.
func NewBurstLoss(model GilbertElliott, seed uint64) Impairment {
	rng := newRand(seed, gilbertStream)
	bad := rng.Float64() < model.BadShare()
	return DropFunc(func(Datagram) bool {
		loss, change := model.GoodLoss, model.ToBad
		if bad {
			loss, change = model.BadLoss, model.ToGood
		}
		bad = bad != (rng.Float64() < change)
		return rng.Float64() < loss
	})
}

// An Outage is a time in which a link loses everything.
type Outage struct {
	// Start is when the first one begins, and Length how long each lasts.
	Start, Length time.Duration
	// Every is the time from one start to the next, or 0 for a single outage.
	Every time.Duration
	// Random makes Length and Every the means of a link whose times up and down
	// are exponentially distributed. Start is then ignored.
	Random bool
}

// NewOutage returns an Impairment that loses what is sent during the outage.
// Random outages depend on the seed alone, not on the traffic.
func NewOutage(o Outage, seed uint64) Impairment {
	schedule := o.Schedule(seed)
	return DropFunc(func(d Datagram) bool {
		start, _, ok := schedule.From(d.Time)
		return ok && start <= d.Time
	})
}

// A Schedule is the times of an [Outage].
type Schedule struct {
	outage Outage
	// A random outage has been drawn up to end.
	rng        *rand.Rand
	start, end float64
}

// Schedule returns the times for a seed.
func (o Outage) Schedule(seed uint64) *Schedule {
	return &Schedule{outage: o, rng: newRand(seed, outageStream)}
}

// From returns the first outage that is not over by now. Calls come in order of time.
func (s *Schedule) From(now time.Duration) (start, end time.Duration, ok bool) {
	o := s.outage
	if o.Random && o.Every > o.Length {
		for now >= time.Duration(s.end) {
			s.start = s.end + s.rng.ExpFloat64()*float64(o.Every-o.Length)
			s.end = s.start + s.rng.ExpFloat64()*float64(o.Length)
		}
		return time.Duration(s.start), time.Duration(s.end), true
	}
	start = o.Start
	if over := now - o.Start - o.Length; o.Every > 0 && over >= 0 {
		start += over - over%o.Every + o.Every
	}
	return start, start + o.Length, now-start < o.Length
}

// A Range is the datagrams from First to Last, both included. The first that a
// link carries is number 1, as in Wireshark.
type Range struct{ First, Last uint64 }

// NewDropList returns an Impairment that loses exactly the datagrams named.
func NewDropList(ranges ...Range) Impairment {
	var number uint64
	return DropFunc(func(Datagram) bool {
		number++
		return slices.ContainsFunc(ranges, func(r Range) bool { return r.First <= number && number <= r.Last })
	})
}

// NewPattern returns an Impairment that replays the losses of a real link, again
// and again: lost has an entry for each datagram.
func NewPattern(lost []bool) Impairment {
	next := 0
	return DropFunc(func(Datagram) bool {
		if len(lost) == 0 {
			return false
		}
		drop := lost[next]
		next = (next + 1) % len(lost)
		return drop
	})
}
