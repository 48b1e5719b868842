package analyze

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// window is how many packets later a fragment still counts as having come.
	window = 1024
	// maxEdge is the most packets at each end of a run that may be cut off.
	maxEdge = 64
	// outageTolerance is the part by which an outage may differ from the time that
	// its packets would have taken. It allows for a rate measured over few packets.
	outageTolerance = 0.05
)

type runKey struct {
	address pft.Address
	bare    bool
}

// A run is packets on one input whose Pseq counts on. A sender that restarts, or
// a second sender, makes another run, so that neither looks like loss.
type run struct {
	link *link
	key  runKey
	used int64 // link.begun when it last took a piece

	// open has the packets from number tail on, and nil where nothing came.
	open []*group
	tail uint16
	// lag is the furthest that a piece has come behind the newest packet.
	lag int

	// What follows is about the packets that have been closed.
	closed   int64
	previous struct {
		place
		seq   uint16
		known bool
	}
	gap, burst int64
}

func (r *run) head() uint16 { return r.tail + uint16(len(r.open)) - 1 }

func (r *run) group(number uint16) *group {
	if i := int(number - r.tail); i < len(r.open) {
		return r.open[i]
	}
	return nil
}

// fit reports whether p can belong to the run, and how far it is from its head.
func (r *run) fit(p *piece) (distance int, ok bool) {
	if r.key != p.key {
		return 0, false
	}
	ahead := seqnum.Ahead(p.number, r.head())
	switch g := r.group(p.number); {
	case g != nil:
		return -ahead, g.admits(p)
	case ahead > 0:
		return ahead, ahead <= seqnum.MaxGap || r.ranOn(p, ahead)
	default:
		return -ahead, -ahead < len(r.open) || r.closed == 0 && -ahead <= maxEdge
	}
}

// ranOn reports whether the silence before p was as long as that many packets take.
// The jump is then an outage, since a restart lands on a number by chance.
func (r *run) ranOn(p *piece, ahead int) bool {
	newest := r.group(r.head())
	if newest == nil || newest.time.IsZero() || p.time.IsZero() {
		return false
	}
	expected := float64(ahead) * r.link.intervals.mean
	return math.Abs(float64(p.time.Sub(newest.time))-expected) < outageTolerance*expected
}

func (r *run) add(p *piece) {
	l := r.link
	g := r.group(p.number)
	if g == nil {
		g = r.begin(p)
	}
	if g.digests[p.index] != 0 {
		l.duplicates++
		return
	}
	r.lag = max(r.lag, int(r.head()-p.number))
	l.depth = max(l.depth, r.lag+1)
	if p.shape != g.shape && !g.mixed {
		g.mixed = true
		l.suspects.add(ruleMixed, g.place, nil)
	}
	g.add(p)
	if g.complete() && g.rows != nil {
		if !g.mixed {
			l.checkCode(g)
		}
		l.store.dropRows(g)
	}
}

// begin opens the group that p is the first piece of.
func (r *run) begin(p *piece) *group {
	l := r.link
	ahead := seqnum.Ahead(p.number, r.head())
	before := r.group(p.number - 1)
	if ahead > 0 {
		l.position += int64(ahead)
		for range ahead {
			r.open = append(r.open, nil)
		}
	} else if short := 1 - ahead - len(r.open); short > 0 {
		l.position += int64(short)
		r.open, r.tail = slices.Insert(r.open, 0, make([]*group, short)...), p.number
	}
	for len(r.open) > window || l.store.tight() && r.tail != p.number {
		r.closeOldest(window)
	}

	at := place{max(l.position-1+int64(min(ahead, 0)), 0), p.time}
	if ahead == 1 && before != nil && !p.time.IsZero() && !before.time.IsZero() && !p.time.Before(before.time) {
		l.noteInterval(p.time.Sub(before.time), at)
	}
	if !p.time.IsZero() && (l.first.IsZero() || p.time.Before(l.first)) {
		l.first = p.time
	}
	if p.time.After(l.latest) {
		l.latest = p.time
	}
	l.begun++
	if !p.key.bare {
		l.noteGeometry(p.shape)
	}
	g := l.store.newGroup(p.shape, p.number, at)
	r.open[p.number-r.tail] = g
	return g
}

func (r *run) end() {
	for len(r.open) > 0 {
		r.closeOldest(len(r.open) - 1)
	}
	r.endBurst()
}

// closeOldest settles what is missing of the oldest packet, which has the given
// number of others between it and the end of the run.
func (r *run) closeOldest(following int) {
	g := r.open[0]
	r.open[0], r.open, r.tail = nil, r.open[1:], r.tail+1
	r.closed++
	if g == nil {
		r.gap++
		return
	}
	edge := min(r.lag+1, maxEdge)
	atStart, atEnd := r.closed <= int64(edge), following < edge
	if r.lag > 0 && (r.closed-r.gap <= int64(edge) || atEnd) {
		r.gap = 0 // where packets mix, a whole one may lie outside the run
	}
	r.closeGap(g)
	r.previous.place = g.place
	r.previous.seq = g.seq
	r.previous.known = g.hasSeq
	if g.complete() {
		r.endBurst()
	} else {
		r.countMissing(g, atStart, atEnd)
	}
	r.link.store.release(g)
}

// closeGap accounts for the packets just before g of which nothing came.
func (r *run) closeGap(g *group) {
	l, gap := r.link, r.gap
	r.gap = 0
	if gap == 0 {
		return
	}
	// Loss takes as many numbers from SEQ as from Pseq. Anything else is the sender's doing.
	if skipped := int64(g.seq - r.previous.seq - 1); r.previous.known && g.hasSeq && skipped != gap {
		if skipped == 0 {
			l.suspects.add(rulePseq, g.place, func() string { return fmt.Sprintf("it skips %d where SEQ skips none", gap) })
		}
		return
	}
	missing := gap * int64(g.shape.count)
	l.missing += missing
	l.unrecoverable += gap
	r.burst += missing
	if !r.key.bare {
		first := place{r.previous.packet + 1, r.previous.time.Add(g.time.Sub(r.previous.time) / time.Duration(gap+1))}
		l.noteMissing(first, g.place, missing)
		l.noteLoad(load{place: first, pseq: g.number - uint16(gap), missing: g.shape.count, bytes: g.shape.k + rs.ParitySize}, g.shape)
	}
}

// countMissing leaves out the fragments that were sent before the run was joined,
// or after it was left.
func (r *run) countMissing(g *group, atStart, atEnd bool) {
	l := r.link
	from, to := 0, len(g.digests)
	for atStart && g.digests[from] == 0 {
		from++
	}
	for atEnd && g.digests[to-1] == 0 {
		to--
	}
	lost := l.checker.lost[:0]
	for i := from; i < to; i++ {
		if g.digests[i] == 0 {
			lost, r.burst = append(lost, i), r.burst+1
		} else {
			r.endBurst()
		}
	}
	l.checker.lost = lost
	if len(lost) == 0 {
		return
	}
	l.missing += int64(len(lost))
	l.noteMissing(g.place, g.place, int64(len(lost)))
	erased := l.checker.erasures(g.shape, lost)
	l.noteLoad(load{place: g.place, pseq: g.number, missing: len(lost), bytes: erased}, g.shape)
	if (!g.shape.fec() || erased > rs.ParitySize) && !atStart && !atEnd {
		l.unrecoverable++
	}
}

func (r *run) endBurst() {
	if r.burst > 0 {
		r.link.bursts.add(r.burst)
		r.burst = 0
	}
}

func (l *link) noteMissing(first, last place, fragments int64) {
	l.timeline[kindFragments].addSpan(first, last, fragments, func() string {
		return fmt.Sprintf("input %d misses %s", l.number, count(fragments, "fragment"))
	})
}

// A group is what has come of one packet.
type group struct {
	place
	number uint16
	shape  geometry
	// digests tell a copy from another packet with the same Pseq. They are zero
	// for the fragments that have not come.
	digests []uint32
	held    int
	// rows has the payloads back to back, until the parity has been checked.
	rows []byte
	// mixed means that the fragments disagree about the geometry.
	mixed bool

	seq    uint16
	hasSeq bool
}

func (g *group) complete() bool { return g.held == g.shape.count }

func (g *group) admits(p *piece) bool {
	if p.shape.count != g.shape.count || p.shape.fec() != g.shape.fec() {
		return false
	}
	return g.digests[p.index] == 0 || g.digests[p.index] == p.digest
}

func (g *group) add(p *piece) {
	g.digests[p.index] = p.digest
	g.held++
	if g.rows != nil && !g.mixed {
		copy(g.rows[p.index*g.shape.size:], p.payload)
	}
	if p.index == 0 && !p.shape.fec() {
		header, _, err := af.ParseHeader(p.payload)
		g.seq, g.hasSeq = header.Seq, err == nil
	}
}
