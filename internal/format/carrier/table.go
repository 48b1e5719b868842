package carrier

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
)

const (
	// Past maxCarriers or maxHeld bytes, the idlest carriers go until half is left,
	// those on the chosen flow's way last. Bytes are added up every reviewEvery.
	maxCarriers, maxHeld, reviewEvery = 1024, 32 << 20, 1 << 20
)

// A carrier is the state of one transport stream, DVB-S2 signal or TCP connection.
type carrier interface {
	// Held returns about how many bytes it holds.
	Held() int
	// End passes on what it can of them.
	End()
}

type purpose uint8

const (
	forTransport purpose = iota
	forBaseband
	forHeaderStart
	forTCP
)

// A tableKey has the sender, so that two senders' pieces are never joined.
type tableKey struct {
	flow    Flow
	from    netip.AddrPort
	purpose purpose
}

type entry struct {
	carrier
	key  tableKey
	used uint64
}

// A table has the carriers of a Router.
type table struct {
	choice  *Choice
	entries map[tableKey]*entry
	last    *entry
	// created spares most datagrams the hashing of their flow.
	created    [forTCP + 1][maxHops + 1]bool
	uses       uint64
	unreviewed int
}

func (t *table) find(flow *Flow, from netip.AddrPort, p purpose) carrier {
	if !t.created[p][flow.depth] {
		return nil
	}
	e := t.last
	if e == nil || e.key.purpose != p || e.key.from != from || e.key.flow.depth != flow.depth || !flow.leadsTo(&e.key.flow) {
		e = t.entries[tableKey{*flow, from, p}]
	}
	if e == nil {
		return nil
	}
	t.uses++
	t.last, e.used = e, t.uses
	return e.carrier
}

// obtain finds a carrier, or creates it.
func obtain[C carrier](t *table, flow *Flow, from netip.AddrPort, p purpose, create func(Flow, netip.AddrPort) C) C {
	if c, ok := t.find(flow, from, p).(C); ok {
		return c
	}
	c, key := create(*flow, from), tableKey{*flow, from, p}
	t.uses++
	t.entries[key], t.created[p][flow.depth] = &entry{c, key, t.uses}, true
	return c
}

// review is called only between writes, when no carrier is at work.
func (t *table) review(size int) {
	t.unreviewed += size
	if t.unreviewed < reviewEvery && len(t.entries) <= maxCarriers {
		return
	}
	t.unreviewed = 0
	held := 0
	for _, e := range t.entries {
		held += e.Held()
	}
	if held <= maxHeld && len(t.entries) <= maxCarriers {
		return
	}
	chosen := t.choice.Flow()
	rank := func(e *entry) uint64 {
		if chosen != nil && e.key.flow.leadsTo(chosen) {
			return e.used + t.uses
		}
		return e.used
	}
	all := slices.SortedFunc(maps.Values(t.entries), func(a, b *entry) int { return cmp.Compare(rank(a), rank(b)) })
	for _, e := range all[:len(all)-1] {
		if held <= maxHeld/2 && len(t.entries) <= maxCarriers/2 {
			break
		}
		held -= e.Held()
		t.drop(e)
	}
}

func (t *table) drop(e *entry) {
	e.End()
	delete(t.entries, e.key)
	t.last = nil
}

// end goes from the outside in, since one carrier's end feeds those within it.
func (t *table) end() {
	for len(t.entries) > 0 {
		for _, e := range slices.SortedFunc(maps.Values(t.entries), func(a, b *entry) int {
			return cmp.Or(a.key.flow.depth-b.key.flow.depth, cmp.Compare(a.used, b.used))
		}) {
			t.drop(e)
		}
	}
}
