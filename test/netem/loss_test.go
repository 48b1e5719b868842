package netem_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/dcp/dcp/test/netem"
)

func ExampleRandomLoss() {
	link, again := netem.NewRandomLoss(0.25, 1), netem.NewRandomLoss(0.25, 1)
	same := true
	for range 1000 {
		same = link.Drop() == again.Drop() && same
	}
	fmt.Println("same damage:", same)
	// Output: same damage: true
}

func TestRandomLossRate(t *testing.T) {
	const n = 100_000
	for _, p := range []float64{0, 0.01, 0.3, 1} {
		link, lost := netem.NewRandomLoss(p, 7), 0.0
		for range n {
			if link.Drop() {
				lost++
			}
		}
		if math.Abs(lost-n*p) > 4*math.Sqrt(n*p*(1-p)) {
			t.Errorf("p=%v: lost %v of %d", p, lost, n)
		}
	}
}
