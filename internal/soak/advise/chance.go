package advise

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const (
	// Up to maxPatterns loss patterns of one size are all tried, and past that
	// samples of them. Both are shared among the phases of a periodic outage.
	maxPatterns = 50_000
	samples     = 4000
	minSamples  = 50
	// negligible is the share of the result under which a term is taken at its worst.
	negligible = 1e-6
)

// A code tells which patterns of lost fragments lose a packet. A codeword's bytes
// are dealt to the fragments in turn (clause 7.3.2), so it has each bytes in every
// fragment, and one more in a window of extra fragments.
type code struct {
	count, parity, each, extra int
	starts                     []int // of the windows
}

func newCode(config pft.Config, size, count int) code {
	if config.FEC == pft.NoFEC {
		return code{count: count, each: 1}
	}
	layout, _ := config.Layout(size) // cuts has tried the largest
	words, chunk := layout.Chunks()
	length := chunk + rs.ParitySize
	c := code{count: count, parity: rs.ParitySize, each: length / count, extra: length % count}
	for word := range min(words, count) {
		c.starts = append(c.starts, word*length%count)
	}
	return c
}

// odrCode survives one lost fragment fewer than fec says, wherever they lie.
func odrCode(fec pft.FEC, count int) code {
	return code{count: count, parity: max(int(fec)-1, 0), each: 1}
}

// erased returns the fewest and the most bytes that n lost fragments can cost the
// worst codeword.
func (c code) erased(n int) (fewest, most int) {
	return n*c.each + max(n-(c.count-c.extra), 0), n*c.each + min(n, c.extra)
}

// fails takes the lost fragments in order.
func (c code) fails(lost []int) bool {
	return slices.ContainsFunc(c.starts, func(start int) bool {
		below := func(index int) int { n, _ := slices.BinarySearch(lost, index); return n }
		inWindow := below(start+c.extra) - below(start) + below(start+c.extra-c.count)
		return len(lost)*c.each+inWindow > c.parity
	})
}

// A slot is when a fragment leaves, and its place among all datagrams.
type slot struct {
	time  time.Duration
	place int
}

// schedule asks the sender's own spreader about a packet in mid-stream.
func schedule(count int, period, span time.Duration) (slots []slot) {
	spreader, epoch := spread.New(spread.Setting{Time: span}), time.Unix(0, 0)
	chosen, next, place := uint64(span/period)+1, epoch, 0
	for len(slots) < count {
		due, ok := spreader.Deadline()
		if !ok || !next.After(due) {
			spreader.Add(next, make([]byte, count), 1, period)
			next = next.Add(period)
			continue
		}
		for _, f := range spreader.Due(nil, due) {
			place++
			if f.Packet == chosen {
				slots = append(slots, slot{due.Sub(epoch), place})
			}
		}
	}
	return slots
}

// The link is a Markov chain. Bit 0 of its state says that the Gilbert-Elliott
// model is bad, and bit 1 that a random outage is on.
const states = 4

type (
	vector [states]float64
	matrix [states]vector
)

func (v vector) times(m *matrix) (product vector) {
	for from, x := range v {
		for to, y := range m[from] {
			product[to] += x * y
		}
	}
	return product
}

func (v *vector) dot(w *vector) float64 { return v[0]*w[0] + v[1]*w[1] + v[2]*w[2] + v[3]*w[3] }

// twoStates returns the transitions of a chain that is in state 1 for a share of
// the time, once it has forgotten so much of where it was.
func twoStates(share, forgotten float64) [2][2]float64 {
	up, down := share*forgotten, (1-share)*forgotten
	return [2][2]float64{{1 - up, up}, {down, 1 - down}}
}

// A step leads from the link's state at one fragment to that at the next, which
// arrives or is lost.
type step struct{ arrives, lost matrix }

func steps(link netem.Config, slots []slot, cut []bool) []step {
	g, all := link.Bursts, make([]step, len(slots))
	var down, changes float64 // the share of the time, and the rate of forgetting
	for _, o := range link.Outages {
		if o.Random {
			down, changes = float64(o.Length)/float64(o.Every), 1/float64(o.Length)+1/float64(o.Every-o.Length)
		}
	}
	for i, s := range slots {
		burst, outage := twoStates(g.BadShare(), 1), twoStates(down, 1)
		if i > 0 {
			burst = twoStates(g.BadShare(), 1-math.Pow(1-g.ToBad-g.ToGood, float64(s.place-slots[i-1].place)))
			outage = twoStates(down, -math.Expm1(-changes*float64(s.time-slots[i-1].time)))
		}
		for to := range states {
			loss := [2]float64{g.GoodLoss, g.BadLoss}[to&1]
			loss += (1 - loss) * link.Loss
			if to&2 != 0 || cut[i] {
				loss = 1
			}
			for from := range states {
				move := burst[from&1][to&1] * outage[from>>1][to>>1]
				all[i].arrives[from][to], all[i].lost[from][to] = move*(1-loss), move*loss
			}
		}
	}
	return all
}

// chance returns the probability that a packet is lost. It is exact unless
// sampled is set. The link may have one random and one periodic outage.
func chance(c code, link netem.Config, slots []slot, rng *rand.Rand) (p float64, sampled bool) {
	phases := phases(link, slots)
	for _, phase := range phases {
		w := newWalk(c, steps(link, slots, phase.cut))
		lost, bySamples := w.chance(maxPatterns/len(phases), max(samples/len(phases), minSamples), rng)
		p, sampled = p+phase.share*lost, sampled || bySamples
	}
	return min(p, 1), sampled
}

// A phase is the fragments that a periodic outage cuts, for a share of the packets.
type phase struct {
	cut   []bool
	share float64
}

// phases takes the outage to fall anywhere among the packets with equal chance.
func phases(link netem.Config, slots []slot) (all []phase) {
	i := slices.IndexFunc(link.Outages, func(o netem.Outage) bool { return !o.Random })
	if i < 0 {
		return []phase{{make([]bool, len(slots)), 1}}
	}
	o := link.Outages[i]
	wrap := func(t time.Duration) time.Duration { return (t%o.Every + o.Every) % o.Every }
	edges := []time.Duration{0, o.Every}
	for _, s := range slots {
		edges = append(edges, wrap(s.time), wrap(s.time-o.Length))
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)
	for i, end := range edges[1:] {
		p := phase{share: float64(end-edges[i]) / float64(o.Every)}
		for _, s := range slots {
			p.cut = append(p.cut, wrap(s.time-end) < o.Length)
		}
		all = append(all, p)
	}
	return all
}

// A walk goes through the fragments of a packet.
type walk struct {
	code
	steps []step
	// fatal is the least number of lost fragments that no packet survives.
	fatal int
	// rest[i][n] is the chance, from each state, that n fragments from i on are lost,
	// and more[i][n] that n or more are.
	rest, more [][]vector
	lost       []int
}

func newWalk(c code, steps []step) *walk {
	w := &walk{code: c, steps: steps}
	for fewest := 0; fewest <= c.parity; fewest, _ = c.erased(w.fatal) {
		w.fatal++
	}
	const exactly, orMore = false, true
	w.rest = w.table(exactly)
	w.more = w.table(orMore)
	return w
}

func (w *walk) table(orMore bool) [][]vector {
	table := make([][]vector, w.count+1)
	for i := w.count; i >= 0; i-- {
		table[i] = make([]vector, w.fatal+1)
		if orMore || i == w.count {
			table[i][0] = vector{1, 1, 1, 1}
		}
		for n := 0; n <= min(w.fatal, w.count-i) && i < w.count; n++ {
			if orMore && n == 0 {
				continue
			}
			for from := range states {
				table[i][n][from] = w.steps[i].arrives[from].dot(&table[i+1][n])
				if n > 0 {
					table[i][n][from] += w.steps[i].lost[from].dot(&table[i+1][n-1])
				}
			}
		}
	}
	return table
}

// chance adds up the numbers of lost fragments that are always fatal, and looks at
// the patterns for those that are fatal only in some places.
func (w *walk) chance(patterns, samples int, rng *rand.Rand) (p float64, sampled bool) {
	start := vector{1} // the first step forgets it
	p = start.dot(&w.more[0][w.fatal])
	for n := range w.fatal {
		weight := start.dot(&w.rest[0][n])
		switch _, most := w.erased(n); {
		case most <= w.parity:
		case weight <= negligible*p:
			p += weight
		case binomial(w.count, n) <= float64(patterns):
			p += w.tryAll(0, n, start)
		default:
			fatal := 1 // so that a rare pattern is not taken for an impossible one
			for range samples {
				if w.fails(w.draw(n, start, rng)) {
					fatal++
				}
			}
			p, sampled = p+weight*float64(fatal)/float64(samples+1), true
		}
	}
	return p, sampled
}

func binomial(n, k int) float64 {
	ways := 1.0
	for i := range k {
		ways *= float64(n-i) / float64(i+1)
	}
	return ways
}

// tryAll returns the chance of the fatal patterns that begin with w.lost and lose
// n more fragments from i on.
func (w *walk) tryAll(i, n int, state vector) float64 {
	if n > w.count-i || state.dot(&w.rest[i][n]) == 0 {
		return 0
	}
	if n == 0 {
		if w.fails(w.lost) {
			return state.dot(&w.rest[i][0])
		}
		return 0
	}
	w.lost = append(w.lost, i)
	p := w.tryAll(i+1, n-1, state.times(&w.steps[i].lost))
	w.lost = w.lost[:len(w.lost)-1]
	return p + w.tryAll(i+1, n, state.times(&w.steps[i].arrives))
}

// draw returns a pattern of n losses, each as often as the link would give it.
func (w *walk) draw(n int, state vector, rng *rand.Rand) []int {
	lost := w.lost[:0]
	for i := 0; n > 0; i++ {
		ifLost := state.times(&w.steps[i].lost)
		if n == w.count-i || rng.Float64()*state.dot(&w.rest[i][n]) < ifLost.dot(&w.rest[i+1][n-1]) {
			lost, n, state = append(lost, i), n-1, ifLost
		} else {
			state = state.times(&w.steps[i].arrives)
		}
	}
	w.lost = lost[:0]
	return lost
}
