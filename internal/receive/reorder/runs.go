package reorder

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/seen"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// smallStep is how far apart packets can be and still count as neighbours.
	smallStep = 8
	// maxPaths is how many sources a run knows, and maxLate how many late packets are kept.
	maxPaths = 64
	maxLate  = 128
)

// A run is packets whose numbers count on.
type run struct {
	id     uint16
	signer uint64
	// held is in the order of position. next is to leave next, and head is the highest so far.
	held              reuse.Queue[*packet]
	first, next, head int64
	givenUp           seen.Gaps
	paths             []path
	// copier is the address that has last brought a copy from well behind, as a slower path on the same input does.
	copier netip.AddrPort
	length int
	// started means that its first packet is settled, and rival that one has been refused.
	started, rival bool
	// opened and used are by the Orderer's clock, and sent is of the packet that opened it,
	// as left is of the last to have left.
	opened, used, sent, left tick
	// latest is the last packet to have been sent, and earlier the last that was not sudden.
	latest, earlier sighting
	// lead is how long gaps stay open until leadUntil, since a faster path has joined.
	lead, leadUntil tick
}

// A sighting is where a run stood when a packet came, as the Orderer's taken-th.
type sighting struct {
	pos, taken  int64
	began, sent tick
	frame       mdi.Frame
}

func (o *Orderer) sightingOf(p *packet, pos int64) sighting {
	return sighting{pos, o.taken, p.Began, p.sent(), p.Frame}
}

// precedes reports whether a frame is later than this one although its SEQ lies behind, as after a
// restart or a change of multiplexer.
func (s *sighting) precedes(f *mdi.Frame, pos int64) bool {
	modulus := int64(f.CounterModulus)
	if pos >= s.pos || modulus == 0 || f.CounterModulus != s.frame.CounterModulus {
		return false
	}
	counted := int64(f.Counter) - int64(s.frame.Counter)
	if seqnum.Mod(counted-(pos-s.pos), modulus) == 0 {
		return false
	}
	if !f.Time.IsZero() && !s.frame.Time.IsZero() {
		return f.Time.After(s.frame.Time)
	}
	counted = seqnum.Nearest(counted, 0, modulus)
	return counted > 0 || counted < pos-s.pos
}

// A path is one source of a run.
type path struct {
	source
	// heard is when its last packet came, and fed when its last new one was sent.
	heard, fed tick
	// address is where the last new one came from.
	address netip.AddrPort
}

func (r *run) front() *packet {
	if r.held.Len() == 0 {
		return nil
	}
	return r.held.Items()[0]
}

func (r *run) search(pos int64) (index int, found bool) {
	return slices.BinarySearchFunc(r.held.Items(), pos, func(p *packet, pos int64) int { return cmp.Compare(p.pos, pos) })
}

func (r *run) path(s source) *path {
	for i := range r.paths {
		if r.paths[i].source == s {
			return &r.paths[i]
		}
	}
	return nil
}

func (r *run) isCopiedBy(address netip.AddrPort) bool {
	return address.IsValid() && address == r.copier
}

// copierTrails reports whether an address brings copies of this run, and none of a later one yet.
func (r *run) copierTrails(address netip.AddrPort, later *run) bool {
	return r.isCopiedBy(address) && !later.isCopiedBy(address)
}

// isLone reports whether a packet is far out on its own.
func (r *run) isLone(p *packet) bool {
	held := r.held.Items()
	return p.sudden && held[len(held)-1] == p && p.pos > r.next && (len(held) == 1 || p.pos-held[len(held)-2].pos > smallStep)
}

// A verdict says what a packet is to a run.
type verdict uint8

const (
	misfit verdict = iota
	// A copy is another multiplexer's frame for a place that is taken.
	copied
	// One that is overdue has had its place given up.
	overdue
	fits
)

// A fit is where a packet would lie in a run. miss is how far that is from where the run should stand.
type fit struct {
	verdict
	run       *run
	pos, miss int64
	// explained means that the silence before it accounts for its distance.
	explained bool
}

// Add takes a packet. Call [Orderer.Release] afterwards.
func (o *Orderer) Add(a *delivery.Arrival, now tick) (delivery.Fate, delivery.Standing) {
	p := o.spare.Get()
	*p = packet{Arrival: *a, source: source{input: a.Input}, number: int64(a.Header.Seq), modulus: 1 << 16}
	if o.Offline && a.Guarded && !o.ByCounter && a.Signature.Run == 0 {
		p.peer = a.Peer // the senders of a capture are told apart
	}
	if o.ByCounter && a.Frame.CounterModulus != 0 {
		p.number, p.modulus = int64(a.Frame.Counter), int64(a.Frame.CounterModulus)
	} else if a.Signature.Run != 0 {
		p.number, p.modulus = a.Signature.Position, 1<<40
	}
	if !o.Offline {
		o.now = now
	}
	p.taken = o.now
	id, known := o.history.Find(p.Digest)
	if known {
		if i := slices.IndexFunc(o.runs, func(r *run) bool { return r.id == id }); i >= 0 {
			o.takeCopy(o.runs[i], p)
		}
		o.spare.Put(p)
		return delivery.Duplicate, delivery.OfFeed
	}
	return o.file(p)
}

func (o *Orderer) file(p *packet) (delivery.Fate, delivery.Standing) {
	x := o.bestFit(p)
	switch {
	case x.verdict == copied:
		o.note(x.run, p)
		o.spare.Put(p)
		return delivery.Duplicate, delivery.OfFeed
	case x.verdict == overdue && !o.keepsComingLate(p):
		o.note(x.run, p)
		return o.keepLate(p, x), delivery.OfFeed
	case x.verdict != fits:
		x = fit{run: o.open(p), pos: p.number}
		o.revive(p, x.run)
	}
	o.hold(p, x)
	if x.verdict != fits && !o.Offline && o.current != nil {
		o.takeBack(p, o.current)
	}
	if x.run.rival {
		return delivery.Kept, delivery.Rival
	}
	return delivery.Kept, delivery.OfFeed
}

// takeCopy learns from a packet that has come before which run its source carries. What that
// source has brought alone and is still held is of the same run, unless it has been that before.
func (o *Orderer) takeCopy(r *run, p *packet) {
	if before := o.followed(p); before != nil && before != r && r.started && !before.rival {
		// The path has brought what comes before this packet. That is a restart which the packet
		// has overtaken, or else the run's past.
		place := seqnum.Nearest(p.number, r.head, p.modulus)
		if _, isHeld := r.search(place); isHeld {
			r.moveTail(place, before, seqnum.Nearest(p.number, before.head, p.modulus))
			return
		}
		o.join(before, r)
	}
	o.confirmLate(r, p)
	if r.head-seqnum.Nearest(p.number, r.head, p.modulus) > 1 {
		r.copier = p.Via
	}
	isNewcomer := r.path(p.source) == nil
	o.note(r, p)
	for _, other := range slices.Clone(o.runs) {
		if !isNewcomer || !p.peer.IsValid() || other == r || other.path(p.source) == nil {
			continue
		}
		from, into := other, r
		if slices.Index(o.runs, other) < slices.Index(o.runs, r) {
			from, into = r, other
		}
		if !from.started && seqnum.Near(uint16(from.head), uint16(into.head), seqnum.MaxGap) {
			o.join(from, into)
			return
		}
	}
}

// join moves the packets of a run to another that has turned out to be the same.
func (o *Orderer) join(from, into *run) {
	o.runs = slices.DeleteFunc(o.runs, func(r *run) bool { return r == from })
	for from.held.Len() > 0 {
		p := from.held.Pop()
		pos := seqnum.Nearest(p.number, into.head, p.modulus)
		o.note(into, p)
		if _, taken := into.search(pos); taken || into.started && pos < into.next {
			p.gone = true
			o.bytes -= len(p.Bytes)
			o.Late++
			o.Discard(&p.Arrival, delivery.Unneeded)
			continue
		}
		into.insert(p, pos)
	}
}

func (o *Orderer) bestFit(p *packet) (best fit) {
	const jitter = 2
	if r := o.followed(p); r != nil {
		if x := o.fitTo(r, p); x.verdict == fits {
			return x
		}
	}
	if o.current != nil {
		if best = o.fitTo(o.current, p); best.verdict == fits && best.miss <= jitter {
			return best
		}
	}
	for _, r := range o.runs {
		if x := o.fitTo(r, p); x.verdict != misfit && (best.verdict == misfit || x.beats(best, p.source)) {
			best = x
		}
	}
	return best
}

// beats goes by the distance, unless a packet is late in the only one of the runs that its path has brought.
func (x fit) beats(other fit, s source) bool {
	isOwn := func(x, other fit) bool {
		return x.verdict == overdue && x.pos < x.run.next && x.run.path(s) != nil && other.run.path(s) == nil
	}
	return isOwn(x, other) || x.miss < other.miss && !isOwn(other, x)
}

// followed returns the new run, not yet started, that a live packet's path has just brought the
// packet before of, or nil.
func (o *Orderer) followed(p *packet) *run {
	for i := len(o.runs) - 1; i >= 0 && !o.Offline && !o.runs[i].started; i-- {
		r := o.runs[i]
		pos := seqnum.Nearest(p.number, r.head, p.modulus)
		at, isHeld := r.search(pos)
		if r.length < 2 || isHeld || at == 0 || r.path(p.source) == nil {
			continue
		}
		if before := r.held.Items()[at-1]; before.pos == pos-1 && (before.pos == r.head || before.source == p.source) {
			return r
		}
	}
	return nil
}

func (o *Orderer) fitTo(r *run, p *packet) fit {
	x := fit{run: r, pos: seqnum.Nearest(p.number, r.head, p.modulus)}
	w := r.path(p.source)
	if w == nil && p.peer.IsValid() || r.signer != p.Signature.Run && !o.ByCounter {
		return x
	}
	if o.hasLeft(r, w) {
		return x
	}
	if jump, explained := o.outage(r, p); explained && (r == o.current || o.current == nil) {
		return fit{verdict: fits, run: r, pos: r.latest.pos + jump, miss: seqnum.Reorder, explained: true}
	}
	if !o.ByCounter && r.latest.precedes(&p.Frame, x.pos) {
		return x
	}
	expected := r.latest.pos + o.taken - r.latest.taken + 1
	if !o.Offline && o.period >= time.Millisecond {
		expected = r.latest.pos + int64((p.sent()-r.latest.sent+o.period/2)/o.period)
	}
	x.miss = abs(x.pos - expected)
	if w == nil {
		x.miss += smallStep / 2
	}
	ahead, memory := int64(seqnum.Reorder), max(recent, 4*o.Wait)
	if r == o.current || r == o.runs[len(o.runs)-1] {
		ahead = seqnum.MaxGap
	}
	if o.Offline {
		memory = fileMemory
	}
	_, isHeld := r.search(x.pos)
	gap, givenUp := r.givenUp.Find(x.pos)
	switch {
	case x.pos-r.head > ahead || r != o.current && r.started && x.miss > seqnum.Reorder:
	case x.pos >= r.next && !isHeld || x.pos < r.next && !r.started && o.overtakenBy(r, x.pos):
		x.verdict = fits
		if o.hasEnded(r, p) {
			x.verdict = overdue
		}
	case givenUp && (o.now-gap.Found <= memory || x.miss <= smallStep):
		x.verdict = overdue
	case !o.Offline && x.pos >= r.first && r.head-x.pos <= seqnum.Reorder && r.isCopiedBy(p.Via) && w != nil && w.address != p.Via:
		x.verdict = overdue // a slower path still brings a run whose numbers a restart has taken up
	case x.pos < r.first && !o.Offline && o.liesBeforeStart(r, p, r.first-x.pos):
		x.verdict = overdue
	case o.ByCounter && p.Frame.CounterModulus != 0 && r.head-x.pos <= fileMemory && x.pos >= r.first:
		if id, had := o.brought.Find(p.counterKey()); !had || id != r.id {
			x.verdict = copied
		}
	}
	return x
}

// hasLeft reports whether a live path has long brought the current run instead of another.
func (o *Orderer) hasLeft(r *run, w *path) bool {
	if o.Offline || w == nil || o.current == nil || r == o.current || !r.started {
		return false
	}
	since := o.current.path(w.source)
	return since != nil && since.heard-w.heard >= working
}

// liesBeforeStart reports whether a live packet so many numbers before a run's first is of its
// past: the run is young, or the path has so far only lagged behind it.
func (o *Orderer) liesBeforeStart(r *run, p *packet, by int64) bool {
	w := r.path(p.source)
	age, lags := o.now-r.opened, w == nil || w.fed == -delivery.Never || w.address.Addr() != p.Via.Addr()
	return by <= seqnum.Reorder && (age < 2*o.Wait || lags && age < working) || w == nil && o.now-r.used < working && by <= smallStep
}

// overtakenBy reports whether a position before a run's first can be part of it. A fast live
// stream moves on by far more than a file's window while its start waits.
func (o *Orderer) overtakenBy(r *run, pos int64) bool {
	return r.latest.pos-pos <= seqnum.Reorder || !o.Offline && r.next-pos <= seqnum.MaxGap
}

// hasEnded reports whether a later run has begun to leave, which the packet's path has yet to reach.
func (o *Orderer) hasEnded(r *run, p *packet) bool {
	later := o.lastOut
	if o.Offline || !r.started || later == r || later == nil {
		return false
	}
	w := later.path(p.source)
	isBehind := later.length > 1 && (w == nil || w.fed == -delivery.Never) || r.copierTrails(p.Via, later)
	return isBehind && o.now-later.used < working && later.sent > r.sent
}

// outage returns how far a packet lies past the latest, if that is far and the time between
// them explains it to within 10%. It may be any number of wraps.
func (o *Orderer) outage(r *run, p *packet) (jump int64, explained bool) {
	step, silence := seqnum.Mod(p.number-r.latest.pos, p.modulus), p.Began-r.latest.began
	if r.length < 2 || step <= seqnum.Reorder && silence < working {
		return 0, false
	}
	period := p.Frame.Period
	if !p.Frame.Time.IsZero() && !r.latest.frame.Time.IsZero() {
		// Stamps that agree to the frame know better than arrivals, which a backlog shifts. EDI's
		// counter alone wraps in two minutes, which a step of the stamps can match.
		apart := p.Frame.Time.Sub(r.latest.frame.Time).Round(period)
		if jump = int64(apart / period); (jump-step)%p.modulus == 0 && (p.modulus >= 1<<16 || apart <= 2*silence+recent) {
			return jump, jump > seqnum.Reorder && jump < math.MaxInt32 && r.latest.pos+jump > r.head
		}
	}
	for _, each := range [...]tick{period, o.period} {
		if each <= 0 {
			continue
		}
		expected := int64(silence / each)
		jump = max(seqnum.Nearest(step, expected, p.modulus), step)
		// A burst makes the measured rate too high, and then some number of wraps fits any pause.
		credible := each == period || jump == step || period == 0 && step > seqnum.Reorder
		if credible && jump > seqnum.Reorder && jump < math.MaxInt32 && abs(jump-expected) <= expected/10 {
			return jump, r.latest.pos+jump > r.head
		}
	}
	return 0, false
}

// open begins a run, among those that have not started by when it was sent.
func (o *Orderer) open(p *packet) *run {
	if len(o.runs) >= maxRuns {
		idle := slices.MinFunc(o.runs, func(a, b *run) int {
			return cmp.Or(min(a.held.Len(), 1)-min(b.held.Len(), 1), cmp.Compare(a.used, b.used))
		})
		o.runs = slices.DeleteFunc(o.runs, func(r *run) bool { return r == idle && r.held.Len() == 0 && r != o.current })
	}
	o.runIDs++
	r := &run{id: o.runIDs, signer: p.Signature.Run, first: p.number, next: p.number, head: p.number, opened: o.now, sent: p.sent()}
	at := len(o.runs)
	for at > 0 && !o.Offline && !o.runs[at-1].started && o.runs[at-1].sent > r.sent {
		at--
	}
	o.runs = slices.Insert(o.runs, at, r)
	return r
}

// setApart makes a run of a packet that lies too far ahead to give up all before it.
func (o *Orderer) setApart(p *packet) {
	from, r := p.run, o.open(p)
	from.moveTail(p.pos, r, p.number)
	r.latest = o.sightingOf(p, p.number)
	r.started = true
}

// takeBack is for a packet that has opened a run. Those that were sent after it and count on
// from it have overtaken it, and were taken for the end of a gap in the run before.
func (o *Orderer) takeBack(p *packet, from *run) {
	for _, held := range from.held.Items() {
		step := seqnum.Nearest(held.number-p.number, 0, p.modulus)
		if held.sent() >= p.sent() && step >= 1 && step <= seqnum.MaxGap && held.pos-from.next >= smallStep && from.front().pos != from.next {
			from.moveTail(held.pos, p.run, p.pos+step)
			return
		}
	}
}

// moveTail takes the held packets from a position on out of a run, as if they had never come,
// and gives them to another from the position at.
func (r *run) moveTail(pos int64, to *run, at int64) {
	held := r.held.Items()
	i, _ := r.search(pos)
	r.held = reuse.Queue[*packet]{}
	r.held.Push(held[:i]...)
	r.head = r.next - 1
	if i > 0 {
		r.head = held[i-1].pos
	}
	if r.latest.pos > r.head {
		r.latest = r.earlier
	}
	for _, p := range held[i:] {
		r.length--
		w := to.enrol(p)
		w.fed = max(w.fed, p.sent())
		to.insert(p, at+p.pos-pos)
	}
}

// note remembers a packet, and where its source stands.
func (o *Orderer) note(r *run, p *packet) *path {
	o.history.Add(p.Digest, r.id)
	if o.ByCounter {
		o.brought.Add(p.counterKey(), r.id)
	}
	return r.enrol(p)
}

func (r *run) enrol(p *packet) *path {
	w := r.path(p.source)
	if w == nil {
		r.paths = append(r.paths[max(len(r.paths)+1-maxPaths, 0):], path{source: p.source, fed: -delivery.Never})
		w = &r.paths[len(r.paths)-1]
	}
	w.heard = max(w.heard, p.taken)
	return w
}

func (p *packet) counterKey() uint64 {
	const golden = 0x9E3779B97F4A7C15 // spreads it over all bits
	return (uint64(p.number) + uint64(p.input)<<32) * golden
}

// hold has a packet wait in its run.
func (o *Orderer) hold(p *packet, x fit) {
	r := x.run
	o.taken++
	if o.Offline {
		o.now++
		p.taken = o.now
	} else {
		p.patience = o.Patience(&p.Arrival)
		p.overtook = !r.started && x.pos <= r.first && o.Overtook(&p.Arrival)
	}
	if r.length > 0 && !x.explained {
		o.judgeRhythm(p, x)
	}
	if r.length == 0 || o.Offline || p.sent() >= r.latest.sent {
		// A repair that was held back for proof is not where the sender stands now.
		if r.length > 0 && !p.sudden {
			o.measure(x.pos-r.latest.pos, p.sent()-r.latest.sent)
		}
		r.latest = o.sightingOf(p, x.pos)
		if !p.sudden && x.pos-r.head <= smallStep {
			r.earlier = r.latest
		}
	}
	w := o.note(r, p)
	w.fed, w.address = max(w.fed, p.sent()), p.Via
	r.used = o.now
	r.insert(p, x.pos)
	o.queue.Push(p)
	o.bytes += len(p.Bytes)
}

// judgeRhythm compares a packet's number with the time that has passed. One that comes too
// early is from a faster path, or a stray. Taking it for the end of a gap would make late
// packets of all that are still to come before it.
func (o *Orderer) judgeRhythm(p *packet, x fit) {
	r := x.run
	step, elapsed := x.pos-r.head, p.Began-r.latest.began
	if x.pos < r.latest.pos && elapsed > 0 || o.Offline && x.pos < r.latest.pos && p.Time.IsZero() {
		o.Reordered++
	}
	if i, _ := r.search(x.pos); i < r.held.Len() && !o.Offline && r.held.Items()[i].input == p.input {
		if overtaken := p.Ready - r.held.Items()[i].Ready; overtaken > o.disorder || o.now-o.disorderAt > recent {
			o.disorder, o.disorderAt = overtaken, o.now
		}
	}
	expected := tick(step) * cmp.Or(o.period, p.Frame.Period)
	lead := expected - elapsed
	near := int64(smallStep / 2)
	if o.disorder > 0 && o.now-o.disorderAt < recent {
		near = 2 * smallStep // where packets overtake each other, that is nothing odd
	}
	p.sudden = step > seqnum.Reorder || !o.Offline && step > near && lead > max(expected/2, o.Wait)
	if step > 1 && r.path(p.source) == nil && lead > 0 {
		r.lead = min(lead+o.Wait, max(working, o.Wait))
		r.leadUntil = o.now + r.lead
	}
	if !o.Offline && p.patience == 0 && o.now < r.leadUntil {
		p.patience = o.now + r.lead
	}
}

// measure follows the period by sums, in which the jitter of the packets between cancels out.
func (o *Orderer) measure(steps int64, elapsed tick) {
	if abs(steps) > seqnum.Reorder || elapsed > working {
		return
	}
	o.steps += steps
	o.span += elapsed
	if o.steps > 0 {
		o.period = o.span / tick(o.steps)
	}
	if o.steps > 2*seqnum.Reorder {
		o.steps, o.span = seqnum.Reorder, seqnum.Reorder*o.period
	}
}

func (r *run) insert(p *packet, pos int64) {
	p.run, p.pos = r, pos
	r.length++
	r.held.Push(p)
	if held := r.held.Items(); len(held) > 1 && pos < r.head {
		at, _ := slices.BinarySearchFunc(held[:len(held)-1], pos, func(p *packet, pos int64) int { return cmp.Compare(p.pos, pos) })
		copy(held[at+1:], held[at:])
		held[at] = p
	}
	r.head = max(r.head, pos)
	if !r.started && (pos < r.next || r.held.Len() == 1) {
		r.first, r.next = pos, pos
	}
}

func abs(n int64) int64 { return max(n, -n) }
