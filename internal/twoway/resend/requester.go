package resend

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	maxHeldBytes = 4 << 20
	// maxHeadAge is how much older than the wait a run's first packet may be and still be
	// fetched. headSlack is for two ends that start together.
	maxHeadAge = time.Second
	headSlack  = 50 * time.Millisecond
	// handoverSlack is how many packets' units may be mixed where a stream changes its source.
	handoverSlack = 4
)

// A RequesterConfig sets up a [Requester].
type RequesterConfig struct {
	// Wait is how long the receiver waits for a gap, by default 250 ms.
	Wait time.Duration
	// NoRepair says that the receiver needs every fragment, FEC or not.
	NoRepair bool
	// Filter picks the fragments to follow.
	Filter pft.Filter
	// Restarted says that the engine has had a stream before this source's.
	Restarted bool
	// Joining says that another input has begun the stream; see [Requester.Completed].
	Joining bool
	// Seed should be random. It is the first transaction reference.
	Seed uint32
}

// RequesterStats are the counts of a [Requester].
type RequesterStats struct {
	// Requests counts datagrams, those that only ask where the sender stands too.
	Requests uint64
	// Saved packets became recoverable after they had been asked for.
	Saved uint64
	// RoundTrip is 0 until the sender has answered.
	RoundTrip time.Duration
}

// A Requester stands between one source and the engine. It passes the stream
// on, and makes the requests for what is missing of it.
//
// It holds back the start of a run until the first packet is whole, because the
// engine cannot know of a packet that was lost before all others.
type Requester struct {
	config    RequesterConfig
	listening time.Time
	now       time.Time
	timing    timing
	stats     RequesterStats
	session   session

	// latest is the number of the latest unit, and others those of the sources that
	// this one may take over from. continues means that it has done so.
	latest    uint16
	others    []uint16
	continues bool

	run      uint32
	tracker  *tracker // nil until the sender has answered
	previous *tracker // of the run before

	held            []Datagram
	heldBytes       int
	passedOn        int // how many of held have been passed on already; see startedElsewhere
	heldSince       time.Time
	awaitsHead      bool // the run of the held units is known, and tracked
	reused          int  // how often a number of the run has come again with other bytes, as after a restart
	begun           bool // units have been passed on
	passedUntracked bool // units of an unknown run have been passed on, so it is too late to fetch its start
}

// NewRequester returns a Requester for an input that has listened since then.
func NewRequester(config RequesterConfig, listening time.Time) *Requester {
	return &Requester{
		config: config, listening: listening,
		timing:  timing{wait: cmp.Or(config.Wait, pft.DefaultWait)},
		session: session{next: config.Seed},
	}
}

// Latest returns the number of the latest unit, if there has been one.
func (r *Requester) Latest() (number uint16, ok bool) { return r.latest, !r.session.data.IsZero() }

// MayContinue tells, before the first Push, where the input's other sources stand. One
// that carries on from there is no new run, but the old after a stall or on a new port.
func (r *Requester) MayContinue(numbers ...uint16) { r.others = append(r.others, numbers...) }

func (r *Requester) noteNumber(number uint16) {
	for _, other := range r.others {
		r.continues = r.continues || seqnum.Follows(number, other-handoverSlack, seqnum.MaxGap)
	}
	if r.tracker == nil || seqnum.Near(number, r.latest, seqnum.Reorder) {
		r.latest = number // a stray says nothing of where the sender stands
	}
	r.others = nil
}

// Push takes a datagram from the source, and appends to dst what the engine is
// to have now, in one go: as a rule the datagram itself. It copies what it
// holds back. An error means a malformed control message.
func (r *Requester) Push(dst []Datagram, now time.Time, d Datagram) ([]Datagram, error) {
	r.now = now
	if control.Is(d.Bytes) {
		return r.pushResponse(dst, now, d.Bytes)
	}
	u, ok := parseUnit(d.Bytes)
	if !ok || !r.config.Filter.Accepts(u.Address) {
		return append(dst, d), nil
	}
	// A stray may have led the tracker past where the sender stands.
	goesOn := r.tracker != nil && r.held == nil && (u.Pseq-r.latest <= seqnum.Reorder || seqnum.Ahead(r.tracker.base, r.latest) > 1)
	r.noteNumber(u.Pseq)
	r.session.heard(now, len(d.Bytes))
	if r.tracker != nil {
		r.tracker.forget(now)
	}
	tracked := r.tracker != nil && r.tracker.covers(u.Pseq)
	if !tracked && (goesOn || !r.mayBeginRun(now, u.Pseq)) {
		return append(dst, d), nil
	}
	if tracked {
		if r.reused > 0 && seqnum.Ahead(u.Pseq, r.tracker.next()) >= 0 {
			r.trackHeld(now) // the run goes on, so it was a damaged copy
			dst = r.Flush(dst)
		}
		p := r.tracker.packetFor(now, u.Pseq)
		if p.unitSums.note(u) && p.done && !r.awaitsHead && !r.passedUntracked && !r.session.unresponsive(now) {
			r.reused++
		}
		// One may be a damaged copy, so an old gap's repairs still pass.
		if r.reused == 0 || r.reused == 1 && !p.done && p.asked > 0 {
			if p.suppressed {
				return dst, nil
			}
			r.tracker.add(now, u)
			if !r.awaitsHead {
				return append(dst, d), nil
			}
		}
	}
	if r.held == nil {
		r.heldSince = now
	}
	r.held = append(r.held, Datagram{Bytes: bytes.Clone(d.Bytes), Peer: d.Peer, Came: cmp.Or(d.Came, now), Kept: now})
	r.heldBytes += len(d.Bytes) + unitCost
	return r.releaseIfDue(dst, now), nil
}

// mayBeginRun tells of a number outside the run whether to hold it back until
// the sender has been asked. What was on its way when the run was first tracked
// is not held, since the engine may be waiting for it.
func (r *Requester) mayBeginRun(now time.Time, number uint16) bool {
	if r.tracker == nil || r.passedUntracked {
		return !r.passedUntracked
	}
	straggles := seqnum.Follows(r.tracker.base, number, seqnum.MaxGap) || r.previous != nil && r.previous.covers(number)
	return !r.session.unresponsive(now) && (!straggles || now.Sub(r.tracker.began) > r.timing.wait+r.timing.span+copyWindow)
}

func (r *Requester) pushResponse(dst []Datagram, now time.Time, datagram []byte) ([]Datagram, error) {
	m, err := control.Parse(datagram)
	if err != nil {
		return dst, err
	}
	if m.Command != control.Resend || !m.Response || m.Kind != txn.Fetch {
		return dst, fmt.Errorf("%w: %s of %q", control.ErrMalformed, m.Kind, m.Command)
	}
	s, err := parseStatus(m.Data)
	if err != nil {
		return dst, err
	}
	asked, ok := r.session.answer(now, m.Reference)
	if !ok {
		return dst, nil
	}
	r.timing.answered(asked, now)
	r.timing.prompt = s.prompt
	r.timing.span = min(s.span, maxAge)
	switch {
	case s.run == 0:
		r.session.askAgainSoon(now)
		return dst, nil
	case s.run != r.run:
		r.beginRun(now, asked, s)
	case r.held != nil && !r.awaitsHead && !asked.Before(r.heldSince):
		r.resume(now, s)
		r.trackHeld(now)
		dst = r.Flush(dst)
	case r.held == nil:
		r.resume(now, s)
	}
	r.passedUntracked = false
	if !seqnum.Near(s.last, r.latest, seqnum.Reorder) {
		r.latest = s.last
	}
	r.tracker.retract(now, asked, s.last)
	r.tracker.sentInFull(now, s.last)
	return r.releaseIfDue(dst, now), nil
}

// beginRun follows the run from its first packet if the input was listening
// when that was sent, and otherwise from the first that came.
func (r *Requester) beginRun(now, asked time.Time, s status) {
	nonePassed := r.held != nil || r.session.data.Before(asked.Add(-s.age))
	first, inTime := r.firstHeld(s), min(now.Sub(r.listening)+headSlack, r.timing.wait+maxHeadAge)
	r.run = s.run
	r.awaitsHead = r.held != nil
	r.reused = 0
	r.previous = r.tracker
	if nonePassed && s.age <= inTime+cmp.Or(r.timing.roundTrip, min(r.timing.outlier, r.timing.wait)) && seqnum.Follows(first, s.first, seqnum.MaxGap-1) {
		first = s.first
		r.awaitsHead = true
	}
	r.track(now, first)
}

// resume starts afresh if the run has moved out of sight, in a long outage, or if a
// stray has led the tracker past it.
func (r *Requester) resume(now time.Time, s status) {
	misled := r.timing.outlier == 0 && seqnum.Ahead(s.last+seqnum.Reorder, r.tracker.base) < 0
	if misled || !seqnum.Near(s.last, r.tracker.next(), seqnum.MaxGap) && !r.tracker.covers(s.last) {
		r.track(now, r.firstHeld(s))
	}
}

// firstHeld returns the lowest held number that fits the status, or else the
// next one to be sent.
func (r *Requester) firstHeld(s status) uint16 {
	first := s.last + 1
	for _, d := range r.held {
		if u, _ := parseUnit(d.Bytes); seqnum.Ahead(u.Pseq, first) < 0 && seqnum.Near(u.Pseq, s.last, maxPackets) {
			first = u.Pseq
		}
	}
	return first
}

func (r *Requester) track(now time.Time, first uint16) {
	r.tracker = &tracker{timing: &r.timing, noRepair: r.config.NoRepair, saved: &r.stats.Saved, base: first, began: now}
	r.tracker.restarted = r.begun || r.config.Restarted
	r.tracker.wholeHead = r.awaitsHead && r.tracker.restarted
	r.trackHeld(now)
}

func (r *Requester) trackHeld(now time.Time) {
	for _, d := range r.held {
		if u, _ := parseUnit(d.Bytes); r.tracker.covers(u.Pseq) {
			r.tracker.packetFor(now, u.Pseq).unitSums.note(u)
			r.tracker.add(now, u)
		}
	}
	r.tracker.cadence = cadence{} // they did not all come now
}

// holdEnds comes sooner while the sender may be one that never answers.
func (r *Requester) holdEnds() time.Time {
	if r.awaitsHead {
		return r.heldSince.Add(r.timing.wait)
	}
	return r.heldSince.Add(min(r.timing.wait, max(r.timing.wait/2, pft.DefaultWait), firstAnswerTimeout))
}

func (r *Requester) releaseIfDue(dst []Datagram, now time.Time) []Datagram {
	headIsIn := r.awaitsHead && (len(r.tracker.packets) == 0 || r.tracker.packets[0].done)
	if r.held != nil && (headIsIn || r.heldBytes > maxHeldBytes || !now.Before(r.holdEnds())) {
		return r.Flush(dst)
	}
	if r.startedElsewhere() {
		dst = append(dst, r.held[r.passedOn:]...)
		r.passedOn = len(r.held)
	}
	return dst
}

// startedElsewhere reports that units are held for the start of a stream which another
// input or source has begun. The engine is timing its gaps already, so holding them
// would cause loss. It gets them at once, and they are kept only to be tracked.
func (r *Requester) startedElsewhere() bool {
	running := r.continues || r.config.Joining && !r.config.Restarted
	return running && !r.begun && r.passedOn < len(r.held)
}

// Flush appends what is held back to dst. Call it when the input ends.
func (r *Requester) Flush(dst []Datagram) []Datagram {
	if r.held == nil {
		return dst
	}
	if r.awaitsHead {
		r.tracker.suppressMissingHead()
	}
	// After a restart, the engine takes the first packet that it sees for the head.
	first, _ := parseUnit(r.held[0].Bytes)
	place := func(d Datagram) int {
		u, _ := parseUnit(d.Bytes)
		return seqnum.Ahead(u.Pseq, first.Pseq)
	}
	rest := r.held[r.passedOn:]
	slices.SortStableFunc(rest, func(a, b Datagram) int { return place(a) - place(b) })
	r.passedUntracked = !r.awaitsHead
	dst = append(dst, rest...)
	r.held = nil
	r.heldBytes = 0
	r.passedOn = 0
	r.awaitsHead = false
	r.reused = 0
	r.begun = true
	return dst
}

// Poll appends to dst as Push does, and returns the requests to send to the
// source. Call it whenever the Deadline has come.
func (r *Requester) Poll(dst []Datagram, now time.Time) (units []Datagram, requests [][]byte) {
	r.now = now
	var next round
	if due, ok := r.wantsDue(); ok && !now.Before(due) {
		next = r.tracker.due(now, maxWants*maxBurst)
		r.session.asked = now
	}
	due, ok := r.session.fetchDue(&r.timing, r.runUnknown())
	needsStatus := ok && !now.Before(due)
	requests = r.session.send(now, request{r.run, r.timing.roundTrip, append(next.wants, next.again...)}, needsStatus, next.repeats)
	r.stats.Requests += uint64(len(requests))
	return r.releaseIfDue(dst, now), requests
}

// runUnknown reports that units of an unknown run have lately come.
func (r *Requester) runUnknown() bool {
	return r.held != nil && !r.awaitsHead || r.passedUntracked && r.tracker != nil && r.session.fetched.Sub(r.heldSince) < firstAnswerTimeout
}

func (r *Requester) wantsDue() (time.Time, bool) {
	if r.tracker == nil {
		return time.Time{}, false
	}
	due, ok := r.tracker.deadline()
	due = later(due, r.session.asked.Add(min(max(r.timing.slack(), minSpacing), requestSpacing)))
	return due, ok && !r.session.unresponsive(due)
}

// Deadline tells when Poll next has work. Push may bring it forward.
func (r *Requester) Deadline() (deadline time.Time, ok bool) {
	consider := func(t time.Time, valid bool) {
		if valid && (!ok || t.Before(deadline)) {
			deadline, ok = t, true
		}
	}
	consider(r.session.fetchDue(&r.timing, r.runUnknown()))
	consider(r.wantsDue())
	consider(r.holdEnds(), r.held != nil)
	consider(r.now, r.startedElsewhere())
	return later(deadline, r.now), ok
}

// join notes that the receiver has a stream, and its present wait.
func (r *Requester) join(wait time.Duration) {
	r.timing.wait = cmp.Or(wait, r.timing.wait)
	r.config.Joining = true
}

// Completed takes the SEQ of a packet that the receiver has from any input, and
// its present wait. Calling it is optional, and may bring the Deadline forward.
func (r *Requester) Completed(now time.Time, seq uint16, wait time.Duration) {
	r.join(wait)
	if r.tracker != nil {
		r.tracker.noteCompleted(now, seq)
	}
}

// Stats returns the counts so far.
func (r *Requester) Stats() RequesterStats {
	r.stats.RoundTrip = r.timing.roundTrip
	return r.stats
}
