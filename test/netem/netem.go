// Package netem has seeded models of a bad link, for tests. They run in user
// space and read no clock, and the same seed always gives the same damage.
//
// An [Impairment] decides a datagram's fate at the moment it is sent. A [Chain]
// joins several, and a [Link] holds the survivors until they arrive. A [Config]
// describes a whole chain, in words like those of tc-netem(8).
package netem

import (
	"math/rand/v2"
	"time"
)

// A Datagram is on its way through a link.
type Datagram struct {
	// Bytes are never written to: an impairment that changes them makes a copy.
	Bytes []byte
	// Time counts from the start of the link. It is first the time of sending,
	// and after the last impairment the time of arrival.
	Time time.Duration
	// Corrupt says that bits were flipped.
	Corrupt bool
}

// An Impairment is one way in which a link is bad. Those of this package keep
// state, so only one goroutine may use each at a time.
type Impairment interface {
	// Apply appends what becomes of d to dst: nothing, one datagram or several.
	Apply(dst []Datagram, d Datagram) []Datagram
}

// DropFunc is an Impairment that loses the datagrams for which it returns true.
type DropFunc func(Datagram) bool

// Apply implements [Impairment].
func (f DropFunc) Apply(dst []Datagram, d Datagram) []Datagram { return keep(dst, d, !f(d)) }

func keep(dst []Datagram, d Datagram, survives bool) []Datagram {
	if survives {
		return append(dst, d)
	}
	return dst
}

// A Chain applies its impairments in turn. An empty one is a perfect link.
type Chain []Impairment

// Apply implements [Impairment].
func (c Chain) Apply(dst []Datagram, d Datagram) []Datagram {
	start := len(dst)
	dst = append(dst, d)
	for _, impairment := range c {
		end := len(dst)
		for i := start; i < end; i++ {
			dst = impairment.Apply(dst, dst[i])
		}
		dst = append(dst[:start], dst[end:]...)
	}
	return dst
}

// Each kind of impairment draws from its own stream. So one seed serves them
// all, and adding an impairment leaves those before it as they were.
const (
	lossStream = iota + 1
	gilbertStream
	outageStream
	delayStream
	reorderStream
	duplicateStream
	corruptStream
	bitErrorStream
)

func newRand(seed, stream uint64) *rand.Rand {
	// PCG streams whose seeds differ in few bits begin alike, so the seeds are stirred.
	stir := rand.NewPCG(seed, stream)
	return rand.New(rand.NewPCG(stir.Uint64(), stir.Uint64()))
}
