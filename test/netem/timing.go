package netem

import "time"

// changeFunc is an Impairment that loses nothing.
type changeFunc func(Datagram) Datagram

func (f changeFunc) Apply(dst []Datagram, d Datagram) []Datagram { return append(dst, f(d)) }

// NewDelay returns an Impairment that delays each datagram by a time drawn evenly
// from delay ± jitter, and never by less than 0. As in tc-netem, jitter reorders.
func NewDelay(delay, jitter time.Duration, seed uint64) Impairment {
	rng := newRand(seed, delayStream)
	return changeFunc(func(d Datagram) Datagram {
		d.Time += max(delay+time.Duration((2*rng.Float64()-1)*float64(jitter)), 0)
		return d
	})
}

// NewReorder returns an Impairment that holds a share of the datagrams back, so
// that those sent in that time overtake them.
func NewReorder(probability float64, hold time.Duration, seed uint64) Impairment {
	rng := newRand(seed, reorderStream)
	return changeFunc(func(d Datagram) Datagram {
		if rng.Float64() < probability {
			d.Time += hold
		}
		return d
	})
}

// Overhead is the bytes of IPv4 and UDP headers, which a rate limit counts too.
const Overhead = 28

type rateLimit struct {
	bitsPerSecond float64
	limit         int
	departures    []time.Duration // of the datagrams in the queue
}

// NewRateLimit returns an Impairment that sends one datagram after another at
// that rate, and loses those that find limit others in its queue. It needs its
// datagrams in order of time, so it belongs before any delay.
func NewRateLimit(bitsPerSecond float64, limit int) Impairment {
	return &rateLimit{bitsPerSecond: bitsPerSecond, limit: limit}
}

func (r *rateLimit) Apply(dst []Datagram, d Datagram) []Datagram {
	for len(r.departures) > 0 && r.departures[0] <= d.Time {
		r.departures = r.departures[1:]
	}
	if len(r.departures) >= r.limit {
		return dst
	}
	if len(r.departures) > 0 {
		d.Time = r.departures[len(r.departures)-1]
	}
	d.Time += time.Duration(float64(8*(len(d.Bytes)+Overhead)) * float64(time.Second) / r.bitsPerSecond)
	r.departures = append(r.departures, d.Time)
	return append(dst, d)
}
