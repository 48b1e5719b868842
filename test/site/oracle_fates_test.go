package site

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// A fate is what became of a frame. A moment that did not come is never.
type fate struct {
	*frame
	pieces []*arrival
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
	due, leaves span
	doubtful    bool
	lateFrom    moment

	left moment
	// fillers went out behind it.
	fillers []departure
}

// staleAfter is the default of --max-age, less what the site's clock may be off.
const staleAfter = 55 * time.Second

func (o *oracle) findFates() {
	counts := make([]int, len(o.frames))
	for _, a := range o.arrivals {
		counts[a.frame.serial]++
	}
	o.fates = make([]fate, len(o.frames))
	room := make([]*arrival, len(o.arrivals))
	for i, f := range o.frames {
		x := &o.fates[i]
		*x = fate{frame: f, first: never, ready: never, owed: never, sure: never, offered: never, ignored: never, left: never}
		x.pieces, room = room[:0:counts[i]], room[counts[i]:]
		if !f.stray {
			o.all = append(o.all, x)
		}
	}
	slices.SortStableFunc(o.all, func(a, b *fate) int { return cmp.Compare(a.air, b.air) })
	o.bySource = map[*multiplexer][]*fate{}
	for _, m := range o.multiplexers {
		o.bySource[m] = only(o.all, func(x *fate) bool { return x.source == m })
	}
	framesFrom, firstFrom := map[netip.AddrPort]int{}, map[netip.AddrPort]moment{}
	for i := range o.arrivals {
		a := &o.arrivals[i]
		x := o.fateOf(a.frame)
		switch {
		case o.disabled(a.path, span{a.at, a.at + 1}):
			x.ignored = min(x.ignored, a.at)
			continue
		case a.injected || o.signed && (x.source.unsigned || x.replay || a.at-x.slot-x.clock > staleAfter):
			x.offered = min(x.offered, a.at)
			continue
		}
		if !slices.ContainsFunc(x.pieces, func(b *arrival) bool { return b.from == a.from }) {
			framesFrom[a.from]++
			firstFrom[a.from] = cmp.Or(firstFrom[a.from], a.at)
			x.addressSince = max(x.addressSince, firstFrom[a.from])
			x.newAddress = x.newAddress || framesFrom[a.from] <= proofFrames
		}
		x.pieces = append(x.pieces, a)
	}
	o.findReadiness()
	for _, m := range o.multiplexers {
		o.findProofs(only(o.framesOf(m), came))
	}
	o.findDues()
}

// fateOf returns nil for nil.
func (o *oracle) fateOf(f *frame) *fate {
	if f == nil {
		return nil
	}
	return &o.fates[f.serial]
}

func (o *oracle) framesOf(m *multiplexer) []*fate { return o.bySource[m] }

func came(x *fate) bool { return x.ready < never }

// findReadiness applies promises 1, 2 and 6, and the wait of promise 4.
func (o *oracle) findReadiness() {
	const defaultWait, mostDefaultWait = 250 * ms, 2 * time.Second
	var lag time.Duration
	heads := o.headHolds(cmp.Or(o.wait, mostDefaultWait))
	for _, x := range only(o.all, func(x *fate) bool { return len(x.pieces) > 0 }) {
		x.first = x.pieces[0].at
		x.ready, _ = recovery(x.pieces)
		for _, a := range x.pieces {
			if a.at == x.ready {
				x.waited = a.at - a.landed
			}
		}
		pieces := o.pastHeads(x.pieces, heads)
		x.noticed = pieces[0].at
		for _, p := range x.source.paths {
			ready, sure := recovery(only(pieces, func(a *arrival) bool { return a.path == p }))
			x.owed, x.sure = min(x.owed, ready), min(x.sure, sure)
		}
		if len(x.source.paths) > 1 {
			// Only fragments with FEC have to pool.
			ready, sure := recovery(only(pieces, func(a *arrival) bool { return a.fec && !a.path.sharesPort }))
			x.owed, x.sure = min(x.owed, ready), min(x.sure, sure)
		}
		if len(o.paths) > 1 {
			lag = max(lag, x.pieces[len(x.pieces)-1].at-x.slot)
		}
	}
	o.leastWait, o.mostWait = cmp.Or(o.wait, defaultWait), cmp.Or(o.wait, min(defaultWait+lag, mostDefaultWait))
	if o.wait == 0 && slices.ContainsFunc(o.paths, func(p *path) bool { return p.spread > 0 }) {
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
	for _, p := range o.paths {
		if o.mode == switching && p != x.pieces[0].path {
			continue
		}
		if p.jitter >= o.period || p.spread > 0 || p.resend || p.hub {
			return o.mostWait
		}
		lag = max(lag, p.delay+p.jitter+p.source.lag-x.pieces[0].path.delay)
	}
	disturbed := slices.ContainsFunc(o.eventsOf(stall, creeping, frozenSite, freeze, intrusion, oldPackets, strays), func(e event) bool { return e.at <= x.owed })
	if disturbed || x.newAddress || x.owed < max(x.addressSince, o.ran.from)+2*proofFrames*o.period {
		return o.mostWait
	}
	return min(orderlyHold+2*lag, o.mostWait)
}

// A head is where a run begins to come from an address.
type head struct {
	*run
	from netip.AddrPort
}

// headHolds returns until when inputs with resend=1 may hold each head back.
func (o *oracle) headHolds(wait time.Duration) map[head]moment {
	ends := map[head]moment{}
	for _, a := range o.arrivals {
		key := head{a.frame.run, a.from}
		if !a.path.resend || a.injected || ends[key] != 0 {
			continue
		}
		lossless := !slices.ContainsFunc(o.events, func(e event) bool { return e.span().meets(span{a.at - o.period - soundTransit, a.at + wait}) })
		ends[key] = a.at + wait
		if a.frame.index == 0 && a.path.jitter < o.period && lossless {
			ends[key] = a.at + a.path.roundTrip() + a.path.spread + tolerance
		}
	}
	return ends
}

// pastHeads returns the pieces with the times at which their inputs must pass them on.
func (o *oracle) pastHeads(pieces []*arrival, ends map[head]moment) []*arrival {
	isHeld := func(a *arrival) bool { return a.path.resend && a.at < ends[head{a.frame.run, a.from}] }
	if !slices.ContainsFunc(pieces, isHeld) {
		return pieces
	}
	o.excuse(heldAsHead)
	pieces = slices.Clone(pieces)
	for i, a := range pieces {
		held := *a
		held.at = max(a.at, ends[head{a.frame.run, a.from}])
		pieces[i] = &held
	}
	slices.SortStableFunc(pieces, func(a, b *arrival) int { return cmp.Compare(a.at, b.at) })
	return pieces
}

// recovery returns when the pieces of a frame made it recoverable, and when they left
// two parity bytes to spare. The geometry is that of ETSI TS 102 821 clause 7.2.2.
func recovery(pieces []*arrival) (ready, sure moment) {
	const parity, mostData = 48, 207
	ready = never
	if len(pieces) == 0 {
		return never, never
	}
	if cameWhole(pieces) {
		return pieces[0].at, pieces[0].at
	}
	size := len(pieces[0].frame.bytes)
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
		case p.fragments == 0:
			return min(ready, p.at), p.at
		case p.fec:
			for place := p.fragment; place < len(known); place += p.fragments {
				learn(place)
			}
		default:
			start := p.fragment * p.size
			if p.fragment == p.fragments-1 {
				start = size - p.size
			}
			for i := start; i < start+p.size; i++ {
				learn(i/data*(data+parity) + i%data)
			}
		}
		switch worst := slices.Max(missing); {
		case worst <= parity-2 || dataKnown == size:
			return min(ready, p.at), p.at
		case worst <= parity:
			ready = min(ready, p.at)
		}
	}
	return ready, never
}

// cameWhole reports the usual case: all of a frame came at once.
func cameWhole(pieces []*arrival) bool {
	first := pieces[0]
	if len(pieces) < first.fragments {
		return false
	}
	for i, a := range pieces[:first.fragments] {
		if a.at != first.at || a.path != first.path || a.fragment != i {
			return false
		}
	}
	return true
}

func (o *oracle) findProofs(frames []*fate) {
	for i, x := range frames {
		if i > 0 && frames[i-1].run == x.run {
			x.cameAs = frames[i-1].cameAs + 1
		}
		for _, next := range frames[i:min(i+proofFrames, len(frames))] {
			x.proved = max(x.proved, min(next.sure, next.ready+o.mostWait))
		}
	}
}
