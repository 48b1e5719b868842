// Package cores shares work out among the processor's cores.
package cores

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Count returns how many there are for this program.
func Count() int { return runtime.GOMAXPROCS(0) }

// Each calls f for every i below n, on all cores at once, and returns when all calls have.
func Each(n int, f func(i int)) {
	var taken atomic.Int64
	work := func() {
		for i := int(taken.Add(1)); i <= n; i = int(taken.Add(1)) {
			f(i - 1)
		}
	}
	var helpers sync.WaitGroup
	for range min(Count(), n) - 1 {
		helpers.Go(work)
	}
	work()
	helpers.Wait()
}
