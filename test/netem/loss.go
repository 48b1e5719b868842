// Package netem has seeded models of a bad link, for tests. They run in user
// space, and the same seed always gives the same damage.
package netem

import "math/rand/v2"

// RandomLoss loses each datagram independently of the others.
type RandomLoss struct {
	probability float64
	source      *rand.PCG
}

// NewRandomLoss returns a model that loses the given share, from 0 to 1.
func NewRandomLoss(probability float64, seed uint64) *RandomLoss {
	return &RandomLoss{probability, rand.NewPCG(seed, seed)}
}

// Drop reports whether the next datagram is lost.
func (l *RandomLoss) Drop() bool {
	return float64(l.source.Uint64()>>11)/(1<<53) < l.probability
}
