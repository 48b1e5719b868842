package airlog

import "time"

// A Place is where a Ledger stands. With it, the next program of a process carries on the account
// without a gap.
type Place struct {
	Edge, SilentSince, Stamp time.Time
	Aired                    bool
	Counted, Covered         int64
	Period                   time.Duration
	Input, Active            string
}

// Places returns that of each stream.
func (l *Log) Places() map[string]Place {
	l.mu.Lock()
	defer l.mu.Unlock()
	places := map[string]Place{}
	for stream, b := range l.books {
		b.mu.Lock()
		if d := &b.ledger; !d.edge.IsZero() {
			places[stream] = Place{d.edge, d.silentSince, d.stamp, d.aired, d.counted, d.covered, d.period, d.input, d.active}
		}
		b.mu.Unlock()
	}
	return places
}

// Resume follows the first Begin.
func (b *Book) Resume(p Place) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now, d := time.Now(), &b.ledger
	d.edge, d.silentSince = now.Add(p.Edge.Sub(now)), now.Add(p.SilentSince.Sub(now)) // on the steady clock
	d.stamp, d.aired, d.period = p.Stamp, p.Aired, p.Period
	d.counted, d.covered = p.Counted, p.Covered
	d.input, d.active = p.Input, p.Active
}
