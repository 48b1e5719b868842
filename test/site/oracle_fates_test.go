package site

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// A fate is what became of a frame. A moment that did not come is never.
type fate struct {
	*sim.Frame
	pieces []*sim.Arrival
	// Its first piece came at first. No receiver could have it before ready, every
	// receiver has it at owed, and at sure it is no longer provisional.
	first, ready, owed, sure moment
	// noticed is first, unless an input held that piece back.
	noticed moment
	// offered is when the first copy came that a receiver may refuse: one that its multiplexer
	// did not send, or whose signature was stale. ignored is when one came on a disabled input.
	offered, ignored moment
	// waited is how long it had lain in the socket of a frozen site when it was ready.
	waited time.Duration
	// newAddress means that it is among the first from one of its addresses.
	newAddress bool
	// addressSince is when the newest of its addresses was first heard.
	addressSince moment
	// proved is when proofFrames had come, counting from this one.
	proved moment
	// cameAs is how many frames of its run came that lie before it.
	cameAs int

	// Under --release or --delay it is due in that span. It leaves in a wider one if its time is
	// doubtful, and may count as late if it is ready from lateFrom on.
	due, leaves sim.Span
	doubtful    bool
	lateFrom    moment

	left moment
	// fillers went out behind it.
	fillers []sim.Departure
}

// staleAfter is the default of --max-age, less what the site's clock may be off.
const staleAfter = 55 * time.Second

func (o *oracle) findFates() {
	counts := make([]int, len(o.Frames))
	for _, a := range o.Arrivals {
		counts[a.Frame.Serial]++
	}
	o.fates = make([]fate, len(o.Frames))
	room := make([]*sim.Arrival, len(o.Arrivals))
	for i, f := range o.Frames {
		x := &o.fates[i]
		*x = fate{Frame: f, first: sim.Never, ready: sim.Never, owed: sim.Never, sure: sim.Never, offered: sim.Never, ignored: sim.Never, left: sim.Never}
		x.pieces, room = room[:0:counts[i]], room[counts[i]:]
		if !f.Stray {
			o.all = append(o.all, x)
		}
	}
	slices.SortStableFunc(o.all, func(a, b *fate) int { return cmp.Compare(a.Air, b.Air) })
	o.bySource = map[*sim.Multiplexer][]*fate{}
	for _, m := range o.Multiplexers {
		o.bySource[m] = sim.Only(o.all, func(x *fate) bool { return x.Source == m })
	}
	framesFrom, firstFrom := map[netip.AddrPort]int{}, map[netip.AddrPort]moment{}
	for i := range o.Arrivals {
		a := &o.Arrivals[i]
		x := o.fateOf(a.Frame)
		switch {
		case o.disabled(a.Path, sim.Span{From: a.At, To: a.At + 1}):
			x.ignored = min(x.ignored, a.At)
			continue
		case a.Injected || o.Signed && (x.Source.Unsigned || x.Replay || a.At-x.Slot-x.Clock > staleAfter):
			x.offered = min(x.offered, a.At)
			continue
		}
		if !slices.ContainsFunc(x.pieces, func(b *sim.Arrival) bool { return b.From == a.From }) {
			framesFrom[a.From]++
			firstFrom[a.From] = cmp.Or(firstFrom[a.From], a.At)
			x.addressSince = max(x.addressSince, firstFrom[a.From])
			x.newAddress = x.newAddress || framesFrom[a.From] <= proofFrames
		}
		x.pieces = append(x.pieces, a)
	}
	o.findReadiness()
	for _, m := range o.Multiplexers {
		o.findProofs(sim.Only(o.framesOf(m), came))
	}
	o.findDues()
}

// fateOf returns nil for nil.
func (o *oracle) fateOf(f *sim.Frame) *fate {
	if f == nil {
		return nil
	}
	return &o.fates[f.Serial]
}

func (o *oracle) framesOf(m *sim.Multiplexer) []*fate { return o.bySource[m] }

func came(x *fate) bool { return x.ready < sim.Never }

// findReadiness applies promises 1, 2 and 6, and the wait of promise 4.
func (o *oracle) findReadiness() {
	const defaultWait, mostDefaultWait = 250 * ms, 2 * time.Second
	var lag time.Duration
	heads := o.headHolds(cmp.Or(o.Wait, mostDefaultWait))
	for _, x := range sim.Only(o.all, func(x *fate) bool { return len(x.pieces) > 0 }) {
		x.first = x.pieces[0].At
		x.ready, _ = recovery(x.pieces)
		for _, a := range x.pieces {
			if a.At == x.ready {
				x.waited = a.At - a.Landed
			}
		}
		pieces := o.pastHeads(x.pieces, heads)
		x.noticed = pieces[0].At
		for _, p := range x.Source.Paths {
			ready, sure := recovery(sim.Only(pieces, func(a *sim.Arrival) bool { return a.Path == p }))
			x.owed, x.sure = min(x.owed, ready), min(x.sure, sure)
		}
		if len(x.Source.Paths) > 1 {
			// Only fragments with FEC have to pool.
			ready, sure := recovery(sim.Only(pieces, func(a *sim.Arrival) bool { return a.FEC && !a.Path.SharesPort }))
			x.owed, x.sure = min(x.owed, ready), min(x.sure, sure)
		}
		if len(o.Paths) > 1 {
			lag = max(lag, x.pieces[len(x.pieces)-1].At-x.Slot)
		}
	}
	o.leastWait, o.mostWait = cmp.Or(o.Wait, defaultWait), cmp.Or(o.Wait, min(defaultWait+lag, mostDefaultWait))
	if o.Wait == 0 && slices.ContainsFunc(o.Paths, func(p *sim.Path) bool { return p.Spread > 0 }) {
		o.mostWait = mostDefaultWait // spread fragments that a stall has parted look spread further
	}
	for _, x := range o.all {
		if x.sure > x.owed {
			x.sure = min(x.sure, x.owed+o.provisionalFor(x))
		}
	}
}

// provisionalFor is how long a repair that has used up the parity may wait for a further
// fragment. By promise 2 that is not long where the paths have shown no reordering or spread.
func (o *oracle) provisionalFor(x *fate) time.Duration {
	const orderlyHold = 50 * ms
	var lag time.Duration
	for _, p := range o.Paths {
		if o.Mode == sim.Switching && p != x.pieces[0].Path {
			continue
		}
		if p.Jitter >= o.Period || p.Spread > 0 || p.Resend || p.Hub {
			return o.mostWait
		}
		lag = max(lag, p.Delay+p.Jitter+p.Source.Lag-x.pieces[0].Path.Delay)
	}
	disturbed := slices.ContainsFunc(o.EventsOf(sim.Stall, sim.Creeping, sim.FrozenSite, sim.Freeze, sim.Intrusion, sim.OldPackets, sim.Strays), func(e sim.Event) bool { return e.At <= x.owed })
	if disturbed || x.newAddress || x.owed < max(x.addressSince, o.Ran.From)+2*proofFrames*o.Period {
		return o.mostWait
	}
	return min(orderlyHold+2*lag, o.mostWait)
}

// A head is where a run begins to come from an address.
type head struct {
	*sim.Run
	from netip.AddrPort
}

// headHolds returns until when inputs with resend=1 may hold each head back.
func (o *oracle) headHolds(wait time.Duration) map[head]moment {
	ends := map[head]moment{}
	for _, a := range o.Arrivals {
		key := head{a.Frame.Run, a.From}
		if !a.Path.Resend || a.Injected || ends[key] != 0 {
			continue
		}
		lossless := !slices.ContainsFunc(o.Events, func(e sim.Event) bool {
			return e.Span().Meets(sim.Span{From: a.At - o.Period - soundTransit, To: a.At + wait})
		})
		ends[key] = a.At + wait
		if a.Frame.Index == 0 && a.Path.Jitter < o.Period && lossless {
			ends[key] = a.At + a.Path.RoundTrip() + a.Path.Spread + tolerance
		}
	}
	return ends
}

// pastHeads returns the pieces with the times at which their inputs must pass them on.
func (o *oracle) pastHeads(pieces []*sim.Arrival, ends map[head]moment) []*sim.Arrival {
	isHeld := func(a *sim.Arrival) bool { return a.Path.Resend && a.At < ends[head{a.Frame.Run, a.From}] }
	if !slices.ContainsFunc(pieces, isHeld) {
		return pieces
	}
	o.excuse(heldAsHead)
	pieces = slices.Clone(pieces)
	for i, a := range pieces {
		held := *a
		held.At = max(a.At, ends[head{a.Frame.Run, a.From}])
		pieces[i] = &held
	}
	slices.SortStableFunc(pieces, func(a, b *sim.Arrival) int { return cmp.Compare(a.At, b.At) })
	return pieces
}

// recovery returns when the pieces of a frame made it recoverable, and when they left
// two parity bytes to spare. The geometry is that of ETSI TS 102 821 clause 7.2.2.
func recovery(pieces []*sim.Arrival) (ready, sure moment) {
	const parity, mostData = 48, 207
	ready = sim.Never
	if len(pieces) == 0 {
		return sim.Never, sim.Never
	}
	if cameWhole(pieces) {
		return pieces[0].At, pieces[0].At
	}
	size := len(pieces[0].Frame.Bytes)
	codewords := (size + mostData - 1) / mostData
	data := (size + codewords - 1) / codewords
	known, missing := make([]bool, codewords*(data+parity)), slices.Repeat([]int{data + parity}, codewords)
	dataKnown := 0
	learn := func(place int) {
		if known[place] {
			return
		}
		word, within := place/(data+parity), place%(data+parity)
		known[place] = true
		missing[word]--
		if within < data && word*data+within < size {
			dataKnown++
		}
	}
	for _, p := range pieces {
		switch {
		case p.Fragments == 0:
			return min(ready, p.At), p.At
		case p.FEC:
			for place := p.Fragment; place < len(known); place += p.Fragments {
				learn(place)
			}
		default:
			start := p.Fragment * p.Size
			if p.Fragment == p.Fragments-1 {
				start = size - p.Size
			}
			for i := start; i < start+p.Size; i++ {
				learn(i/data*(data+parity) + i%data)
			}
		}
		switch worst := slices.Max(missing); {
		case worst <= parity-2 || dataKnown == size:
			return min(ready, p.At), p.At
		case worst <= parity:
			ready = min(ready, p.At)
		}
	}
	return ready, sim.Never
}

// cameWhole reports the usual case: all of a frame came at once.
func cameWhole(pieces []*sim.Arrival) bool {
	first := pieces[0]
	if len(pieces) < first.Fragments {
		return false
	}
	for i, a := range pieces[:first.Fragments] {
		if a.At != first.At || a.Path != first.Path || a.Fragment != i {
			return false
		}
	}
	return true
}

func (o *oracle) findProofs(frames []*fate) {
	for i, x := range frames {
		if i > 0 && frames[i-1].Run == x.Run {
			x.cameAs = frames[i-1].cameAs + 1
		}
		for _, next := range frames[i:min(i+proofFrames, len(frames))] {
			x.proved = max(x.proved, min(next.sure, next.ready+o.mostWait))
		}
	}
}
