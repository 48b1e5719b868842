package netem

import "time"

// A Link carries datagrams through an Impairment, and holds them until they
// arrive. Each has a label of the caller's choice, such as its number or its
// destination. Only one goroutine may use a Link at a time.
type Link[Label any] struct {
	impairment Impairment
	fates      []Datagram
	flying     []flight[Label] // a binary heap, earliest first
	launched   uint64
}

type flight[Label any] struct {
	Datagram
	label Label
	order uint64 // keeps datagrams that arrive together in the order of sending
}

// NewLink returns an empty Link.
func NewLink[Label any](impairment Impairment) *Link[Label] {
	return &Link[Label]{impairment: impairment}
}

// Send returns how many copies of b will arrive. The link keeps b until then, so
// the caller must not change it.
func (l *Link[Label]) Send(now time.Duration, b []byte, label Label) (copies int) {
	l.fates = l.impairment.Apply(l.fates[:0], Datagram{Bytes: b, Time: now})
	for _, d := range l.fates {
		l.launched++
		l.flying = append(l.flying, flight[Label]{d, label, l.launched})
		for i := len(l.flying) - 1; i > 0 && l.lift(i); {
			i = (i - 1) / 2
		}
	}
	return len(l.fates)
}

// Deadline tells when the next datagram arrives, if one is on its way.
func (l *Link[Label]) Deadline() (arrival time.Duration, ok bool) {
	if len(l.flying) == 0 {
		return 0, false
	}
	return l.flying[0].Time, true
}

// Receive returns the next datagram that has arrived by now, if there is one.
func (l *Link[Label]) Receive(now time.Duration) (d Datagram, label Label, ok bool) {
	if arrival, ok := l.Deadline(); !ok || arrival > now {
		return d, label, false
	}
	first, last := l.flying[0], len(l.flying)-1
	l.flying[0], l.flying[last] = l.flying[last], flight[Label]{}
	l.flying = l.flying[:last]
	for child := 1; child < last; child = 2*child + 1 {
		if child+1 < last && l.before(child+1, child) {
			child++
		}
		if !l.lift(child) {
			break
		}
	}
	return first.Datagram, first.label, true
}

// Len returns the number of datagrams on their way.
func (l *Link[Label]) Len() int { return len(l.flying) }

func (l *Link[Label]) before(i, j int) bool {
	a, b := &l.flying[i], &l.flying[j]
	return a.Time < b.Time || a.Time == b.Time && a.order < b.order
}

// lift swaps an entry with its parent if it is the earlier, and reports that.
// container/heap would allocate for each datagram.
func (l *Link[Label]) lift(i int) bool {
	parent := (i - 1) / 2
	if !l.before(i, parent) {
		return false
	}
	l.flying[i], l.flying[parent] = l.flying[parent], l.flying[i]
	return true
}
