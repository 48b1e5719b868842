package resend

import (
	"slices"
	"time"
)

// A round is what is asked for at one time.
type round struct {
	wants []want
	// again lists units of wants once more for each further copy.
	again []want
	// repeats is how often each request is sent beyond the first time.
	repeats int
}

// deadline tells when due next has work.
func (t *tracker) deadline() (at time.Time, ok bool) {
	at, ok = t.overdue()
	if len(t.missing) > 0 && (!ok || t.wake.Before(at)) {
		return t.wake, true
	}
	return at, ok
}

// unfinished returns the newest packet, if more of it should be on its way.
func (t *tracker) unfinished() *packet {
	if n := len(t.packets); n > 0 && !t.packets[n-1].done && t.packets[n-1].due.IsZero() {
		return t.packets[n-1]
	}
	return nil
}

// overdue tells when to ask for what no later unit shows to be lost: the rest of the newest
// packet, or else the next one. With much slack, that is left to the fetch after a silence.
func (t *tracker) overdue() (at time.Time, ok bool) {
	slack := t.slack()
	if slack > maxSilence || t.congested() {
		return at, false
	}
	if p := t.unfinished(); p != nil {
		return p.noticed.Add(max(t.span, t.trail.value()) + max(slack, t.disorder()) + t.caution), true
	}
	expected, ok := t.cadence.expects(t.next())
	at = later(expected.Add(max(slack, minDisorder+4*t.cadence.variation)+t.caution), t.coming.due)
	return at, ok && t.rounds(at, expected.Add(t.wait)) > 0
}

// due returns what to ask for now, up to about limit wants.
func (t *tracker) due(now time.Time, limit int) (r round) {
	if at, ok := t.overdue(); ok && !now.Before(at) {
		if p := t.unfinished(); p != nil {
			t.schedule(p, now)
		} else {
			t.coming.number = t.next()
			t.ask(now, &t.coming, &r)
		}
	}
	if now.Before(t.wake) {
		return r
	}
	t.wake = now.Add(maxAge)
	t.missing = slices.DeleteFunc(t.missing, func(p *packet) bool {
		switch {
		case p.done || now.Before(p.due):
		case t.pointless(now, p):
			t.stopAsking(p)
		case len(r.wants)+len(r.again) < limit:
			t.ask(now, p, &r)
		}
		if !p.done {
			t.wake = earlier(t.wake, p.due)
		}
		return p.done
	})
	return r
}

func (t *tracker) ask(now time.Time, p *packet, r *round) {
	indexes := []int{wholePackets}
	if p.have == nil {
		p.short = true
	} else if indexes = t.lacking(p); len(indexes) > 0 {
		p.short = p.short || len(p.needed(slices.Clone(p.have), 0)) > 0
		p.enough = p.arrived + len(indexes)
		indexes = p.withSpares(indexes, t.spares(len(indexes)))
	} else {
		t.complete(p)
		return
	}
	copies := t.copies(t.roundsLeft(now, p))
	for _, index := range indexes {
		r.wants = appendWant(r.wants, p.number, index)
	}
	for range copies - 1 {
		for _, index := range indexes {
			r.again = appendWant(r.again, p.number, index)
		}
	}
	// A lost request loses all its copies.
	if p.asked > 0 || t.strained() {
		r.repeats = max(r.repeats, copies)
	}
	if p.asked == 0 {
		p.firstAsked = now
	}
	t.asked()
	p.asked++
	p.copied = p.copied || copies > 1
	p.due = now.Add(t.retry())
}

// roundsLeft counts the requests that can bring a packet within the wait after it was
// due, or, if it is too late for that, before the receiver gives it up.
func (t *tracker) roundsLeft(now time.Time, p *packet) int {
	due := now
	if !p.noticed.IsZero() {
		due = p.noticed
	}
	if expected, ok := t.cadence.expects(p.number); ok && p.originals == 0 {
		due = earlier(due, expected)
	}
	if rounds := t.rounds(now, due.Add(t.wait)); rounds > 0 {
		return rounds
	}
	if p.passed.IsZero() {
		return t.rounds(now, now.Add(t.wait))
	}
	return t.rounds(now, p.passed.Add(t.wait+t.span))
}

// withSpares adds up to n other missing fragments to the indexes, which are in order.
func (p *packet) withSpares(indexes []int, n int) []int {
	lacking := indexes
	for i := 0; i < len(p.have) && len(indexes) < len(lacking)+n; i++ {
		if _, listed := slices.BinarySearch(lacking, i); !listed && !p.have[i] {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func appendWant(wants []want, number uint16, index int) []want {
	if len(wants) > 0 {
		w := &wants[len(wants)-1]
		continues := number == w.number && index == w.index+w.count
		if w.index == wholePackets {
			continues = index == wholePackets && number == w.number+uint16(w.count)
		}
		if continues && w.count < maxWanted {
			w.count++
			return wants
		}
	}
	return append(wants, want{number, index, 1})
}
