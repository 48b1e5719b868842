package resend

import (
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	// requestSpacing gathers losses into few requests, of which maxBurst or so
	// leave at once. Without slack it is minSpacing.
	requestSpacing = 5 * time.Millisecond
	minSpacing     = 2 * time.Millisecond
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
	// firstAnswerTimeout is how long requests go on to a source that has never answered.
	// One that has gets maxAge.
	firstAnswerTimeout = 3 * time.Second
)

// A session is the receiver's side of the exchange with one source. It decides when to
// fetch the sender's status, and matches the answers.
type session struct {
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

func (s *session) heard(now time.Time, size int) {
	if !s.answered.IsZero() && now.Sub(s.data) > time.Second && s.unresponsive(now) {
		s.unanswered = now // the link is back
	}
	s.pause.rotate(now)
	if !s.data.IsZero() {
		s.pause.current = max(s.pause.current, min(now.Sub(s.data), maxSilence))
	}
	s.data = now
	s.credit = min(s.credit+size, maxHeldBytes)
}

func (s *session) unresponsive(now time.Time) bool {
	limit := maxAge
	if s.answered.IsZero() {
		limit = firstAnswerTimeout
	}
	return !s.unanswered.IsZero() && now.Sub(s.unanswered) > limit
}

// answer returns when the fetch with that reference was sent, unless it or a
// later one has been answered.
func (s *session) answer(now time.Time, reference uint32) (sent time.Time, ok bool) {
	for n := s.count; n > max(s.settled, s.count-len(s.fetches)); n-- {
		if f := s.fetches[n%len(s.fetches)]; f.reference == reference {
			s.settled = n
			s.answered = now
			s.unanswered = time.Time{}
			return f.sent, true
		}
	}
	return time.Time{}, false
}

// askAgainSoon is for an answer that tells nothing of a stream that has begun.
func (s *session) askAgainSoon(now time.Time) {
	if now.Sub(s.data) < routineFetch {
		s.unanswered = now
	}
}

func (s *session) fetchDue(t *timing, urgent bool) (time.Time, bool) {
	routine := s.fetched.Add(routineFetch)
	switch {
	case s.answered.IsZero() && s.credit < bareFetchSize:
		return time.Time{}, false
	case urgent:
		return s.fetched.Add(min(max(urgentFetch, t.wait/40), 2*urgentFetch)), true
	case !s.answered.IsZero() && s.unresponsive(s.fetched) && s.data.After(s.fetched):
		return s.fetched.Add(busyFetch), true // only the way back is out, and may return at any time
	case s.answered.IsZero() || s.unresponsive(s.fetched):
		return routine, routine.Sub(later(s.data, s.answered)) < maxAge
	case !s.unanswered.IsZero():
		return s.fetched.Add(max(t.retry(), min(s.fetched.Sub(s.unanswered)/16, busyFetch))), true
	case t.outlier != 0:
		return s.answered.Add(urgentFetch), true
	default:
		silence := min(max(s.fetched.Sub(s.data), s.pause.value()*5/4, minSilence), maxSilence)
		return earlier(routine, later(s.data, s.fetched).Add(silence)), true
	}
}

// send returns the datagrams for a request. Few of them ask for a response,
// which would add to the stream's traffic. Each is there 1 + repeats times.
func (s *session) send(now time.Time, r request, needsStatus bool, repeats int) (datagrams [][]byte) {
	needsStatus = needsStatus || len(r.wants) > 0 && now.Sub(s.fetched) >= busyFetch
	for rest := r.wants; needsStatus || len(rest) > 0; needsStatus = false {
		n := 0
		for wanted := 0; n < min(len(rest), maxWants) && wanted+rest[n].count <= maxWanted; n++ {
			wanted += rest[n].count
		}
		r.wants = rest[:n]
		rest = rest[n:]
		m := txn.Message{Kind: txn.Send, Command: control.Resend, Reference: s.next, Data: r.encode()}
		s.next++
		if needsStatus {
			m.Kind = txn.Fetch
			m.Flags = txn.Ended
			s.noteFetch(now, m.Reference)
		}
		datagram := s.writer.Encode(m, responseSize)
		for range 1 + repeats {
			datagrams = append(datagrams, datagram)
		}
	}
	return datagrams
}

func (s *session) noteFetch(now time.Time, reference uint32) {
	s.count++
	s.fetches[s.count%len(s.fetches)] = fetch{reference, now}
	s.fetched = now
	s.credit = max(s.credit-bareFetchSize, 0)
	if s.unanswered.IsZero() {
		s.unanswered = now
	}
}
