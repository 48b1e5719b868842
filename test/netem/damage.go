package netem

import (
	"bytes"
	"math"
	"math/rand/v2"
)

type duplicator struct {
	probability float64
	rng         *rand.Rand
}

// NewDuplicate returns an Impairment that passes a share of the datagrams twice.
func NewDuplicate(probability float64, seed uint64) Impairment {
	return duplicator{probability, newRand(seed, duplicateStream)}
}

func (u duplicator) Apply(dst []Datagram, d Datagram) []Datagram {
	return keep(append(dst, d), d, u.rng.Float64() < u.probability)
}

// NewCorrupt returns an Impairment that flips one bit in a share of the datagrams.
func NewCorrupt(probability float64, seed uint64) Impairment {
	rng := newRand(seed, corruptStream)
	return changeFunc(func(d Datagram) Datagram {
		if rng.Float64() < probability && len(d.Bytes) > 0 {
			d.Bytes = bytes.Clone(d.Bytes)
			d.Corrupt = true
			flip(d.Bytes, rng.IntN(8*len(d.Bytes)))
		}
		return d
	})
}

// NewBitErrors returns an Impairment that flips each bit independently of the
// others, with the given probability.
func NewBitErrors(rate float64, seed uint64) Impairment {
	if rate <= 0 {
		return Chain{}
	}
	rng := newRand(seed, bitErrorStream)
	rightBits := func() float64 { return math.Floor(rng.ExpFloat64() / -math.Log1p(-rate)) }
	next := rightBits() // counted from the start of the next datagram
	return changeFunc(func(d Datagram) Datagram {
		bits := float64(8 * len(d.Bytes))
		if next < bits {
			d.Bytes = bytes.Clone(d.Bytes)
			d.Corrupt = true
		}
		for ; next < bits; next += 1 + rightBits() {
			flip(d.Bytes, int(next))
		}
		next -= bits
		return d
	})
}

func flip(b []byte, bit int) { b[bit/8] ^= 0x80 >> (bit % 8) }
