package seen

import (
	"slices"
	"sort"
	"time"
)

// maxGaps is how many are remembered of one run.
const maxGaps = 1024

// A Gap is the positions From one up To, but without, another.
type Gap struct {
	From, To int64
	// Found is when it was noticed, by the caller's clock.
	Found time.Duration
}

// Gaps are the positions that a run has left out, in their order.
type Gaps []Gap

// Add notes a gap, unless it is empty. It may push the first one out.
func (g *Gaps) Add(gap Gap) {
	if gap.From >= gap.To {
		return
	}
	*g = slices.Insert(*g, g.search(gap.From), gap)
	if len(*g) > maxGaps {
		*g = (*g)[1:]
	}
}

// search returns the index of the first gap that ends after a position.
func (g Gaps) search(position int64) int {
	return sort.Search(len(g), func(i int) bool { return g[i].To > position })
}

// After returns the gaps that end after a position.
func (g Gaps) After(position int64) Gaps { return g[g.search(position):] }

// Find returns the gap that a position lies in.
func (g Gaps) Find(position int64) (Gap, bool) {
	if i := g.search(position); i < len(g) && g[i].From <= position {
		return g[i], true
	}
	return Gap{}, false
}

// Close takes one position out of its gap.
func (g *Gaps) Close(position int64) {
	gap, found := g.Find(position)
	if !found {
		return
	}
	i := g.search(position)
	*g = slices.Delete(*g, i, i+1)
	g.Add(Gap{gap.From, position, gap.Found})
	g.Add(Gap{position + 1, gap.To, gap.Found})
}
