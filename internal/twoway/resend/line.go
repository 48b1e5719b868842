package resend

import (
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	// requestSpacing gathers losses into few requests, of which maxBurst or so
	// leave at once.
	requestSpacing = 5 * time.Millisecond
	maxBurst       = 8

	// The sender is asked where it stands: urgently while units are held back,
	// with requests at most every so often, and otherwise to keep in touch.
	urgentFetch  = 25 * time.Millisecond
	busyFetch    = 250 * time.Millisecond
	routineFetch = 2 * time.Second
	// A silence may be a lost tail. It is asked about once it is longer than the
	// stream's usual pause, and then less often, but within the sender's linger.
	minSilence = 150 * time.Millisecond
	maxSilence = 450 * time.Millisecond
	// patience is how long requests go on to a source that has never answered.
	// One that has gets maxAge.
	patience = 3 * time.Second
)

// A line is the receiver's side of the talk with one source. It decides when to
// fetch the sender's status, and matches the answers.
type line struct {
	writer  control.Writer
	next    uint32
	fetches [64]fetch
	count   int // of fetches made
	settled int // those up to this one need no more answer

	data       time.Time           // the latest unit
	pause      peak[time.Duration] // between units
	asked      time.Time           // the latest round of requests
	fetched    time.Time
	answered   time.Time
	unanswered time.Time // the first fetch since the latest answer
	// credit is what a source that has never answered has sent beyond what it
	// has been sent, so that a forged source address gains nothing.
	credit int
}

type fetch struct {
	reference uint32
	sent      time.Time
}

func (l *line) heard(now time.Time, size int) {
	if !l.answered.IsZero() && now.Sub(l.data) > time.Second && l.dead(now) {
		l.unanswered = now // the link is back
	}
	l.pause.turn(now)
	if !l.data.IsZero() {
		l.pause.current = max(l.pause.current, min(now.Sub(l.data), maxSilence))
	}
	l.data, l.credit = now, min(l.credit+size, maxHeldBytes)
}

func (l *line) dead(now time.Time) bool {
	limit := maxAge
	if l.answered.IsZero() {
		limit = patience
	}
	return !l.unanswered.IsZero() && now.Sub(l.unanswered) > limit
}

// answer returns when the fetch with that reference was sent, unless it or a
// later one has been answered.
func (l *line) answer(now time.Time, reference uint32) (sent time.Time, ok bool) {
	for n := l.count; n > max(l.settled, l.count-len(l.fetches)); n-- {
		if f := l.fetches[n%len(l.fetches)]; f.reference == reference {
			l.settled, l.answered, l.unanswered = n, now, time.Time{}
			return f.sent, true
		}
	}
	return time.Time{}, false
}

// askAgainSoon is for an answer that tells nothing of a stream that has begun.
func (l *line) askAgainSoon(now time.Time) {
	if now.Sub(l.data) < routineFetch {
		l.unanswered = now
	}
}

func (l *line) fetchDue(t *timing, urgent bool) (time.Time, bool) {
	routine := l.fetched.Add(routineFetch)
	switch {
	case l.answered.IsZero() && l.credit < bareFetchSize:
		return time.Time{}, false
	case urgent:
		return l.fetched.Add(min(max(urgentFetch, t.wait/40), 2*urgentFetch)), true
	case l.answered.IsZero() || l.dead(l.fetched):
		return routine, routine.Sub(later(l.data, l.answered)) < maxAge
	case !l.unanswered.IsZero():
		return l.fetched.Add(max(t.retry(), min(l.fetched.Sub(l.unanswered)/16, busyFetch))), true
	case t.doubted != 0:
		return l.answered.Add(urgentFetch), true
	default:
		silence := min(max(l.fetched.Sub(l.data), l.pause.value()*5/4, minSilence), maxSilence)
		return earlier(routine, later(l.data, l.fetched).Add(silence)), true
	}
}

// send returns the datagrams for a request. Few of them ask for a response,
// which would add to the stream's traffic. A repeat goes out twice, since the
// way back has just been seen to lose, or may have.
func (l *line) send(now time.Time, r request, needsStatus, repeat bool) (datagrams [][]byte) {
	needsStatus = needsStatus || len(r.wants) > 0 && now.Sub(l.fetched) >= busyFetch
	for rest := r.wants; needsStatus || len(rest) > 0; needsStatus = false {
		n := 0
		for wanted := 0; n < min(len(rest), maxWants) && wanted+rest[n].count <= maxWanted; n++ {
			wanted += rest[n].count
		}
		r.wants, rest = rest[:n], rest[n:]
		m := txn.Message{Kind: txn.Send, Command: control.Resend, Reference: l.next, Data: r.encode()}
		l.next++
		if needsStatus {
			m.Kind, m.Flags = txn.Fetch, txn.Ended
			l.noteFetch(now, m.Reference)
		}
		datagram := l.writer.Encode(m, responseSize)
		datagrams = append(datagrams, datagram)
		if repeat {
			datagrams = append(datagrams, datagram)
		}
	}
	return datagrams
}

func (l *line) noteFetch(now time.Time, reference uint32) {
	l.count++
	l.fetches[l.count%len(l.fetches)] = fetch{reference, now}
	l.fetched, l.credit = now, max(l.credit-bareFetchSize, 0)
	if l.unanswered.IsZero() {
		l.unanswered = now
	}
}
