package resend

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	// defaultBudget is the share of the stream's bytes that may be sent again. A link that
	// needs more is probably overloaded, and gets overrunBudget for the next overrunTime.
	defaultBudget = 0.7
	overrunBudget = 0.5
	overrunTime   = 2 * time.Second
	// startPackets is the credit at the start, and the others are the least that
	// can be saved up. A short or slow stream could otherwise get little back.
	startPackets     = 4
	minCreditPackets = 16
	minCreditBytes   = 40 << 10
	// A packet older than backlogAge was lost in an outage.
	backlogAge = time.Second

	minPromptHold = 10 * time.Millisecond
	minHold       = 20 * time.Millisecond
	maxHold       = 2 * time.Second
	// responseSpacing is the least time between responses to one peer.
	responseSpacing = 20 * time.Millisecond
	maxResponses    = 1024 // within that time, to all peers

	lingerQuiet = time.Second
	maxLinger   = 3 * time.Second
)

// A ResponderConfig sets up a [Responder].
type ResponderConfig struct {
	// Budget is the share of the stream's bytes that may be sent again, or 0 for the default.
	Budget float64
	// Multicast says that responses take other paths than the stream, and so are
	// not paid from the budget.
	Multicast bool
}

// ResponderStats are the counts of a [Responder].
type ResponderStats struct {
	Requests uint64
	// Units and Bytes have been sent again.
	Units, Bytes uint64
	// OverBudget counts requests that were not served in full for want of credit.
	OverBudget uint64
	// RoundTrip is the latest that a receiver has reported.
	RoundTrip time.Duration
}

// A Responder serves the requests for one destination.
type Responder struct {
	config  ResponderConfig
	history *History
	writer  control.Writer
	stats   ResponderStats

	run       uint32
	first     uint16
	firstSent time.Time
	rate      peak[int]
	credit    float64
	lastAsked time.Time
	overrun   time.Time // when a request was last over the budget
	// flowing says that some of the stream has been sent since the latest response.
	flowing bool

	resent   recent[unitID]
	answered recent[netip.AddrPort]
}

type unitID struct {
	number uint16
	index  int
}

// NewResponder returns a Responder. Several may share a history.
func NewResponder(config ResponderConfig, history *History) *Responder {
	return &Responder{config: config, history: history}
}

// Sent earns credit for a datagram of the stream. Call it after [History.Add].
func (r *Responder) Sent(now time.Time, size int) {
	if r.run == 0 {
		r.credit = float64(startPackets * r.history.packetSize)
	}
	if r.history.begun && r.run != r.history.run {
		r.run = r.history.run
		r.first = r.history.newest
		r.firstSent = now
		r.resent = recent[unitID]{}
	}
	r.flowing = true
	r.rate.rotate(now)
	r.rate.current += size
	r.credit = min(r.credit+r.budget(now)*float64(size), r.maxCredit())
}

func (r *Responder) budget(now time.Time) float64 {
	if now.Sub(r.overrun) < overrunTime {
		return cmp.Or(r.config.Budget, overrunBudget)
	}
	return cmp.Or(r.config.Budget, defaultBudget)
}

// maxCredit is the most credit that can be saved up: a second's worth.
func (r *Responder) maxCredit() float64 {
	return max(cmp.Or(r.config.Budget, overrunBudget)*float64(r.rate.value()), float64(minCreditPackets*r.history.packetSize), minCreditBytes)
}

// Handle takes a datagram from a peer. The units are for the stream's
// destination and must not be changed. The response, if any, is for the peer,
// and is no larger than the datagram.
func (r *Responder) Handle(now time.Time, peer netip.AddrPort, datagram []byte) (units [][]byte, response []byte, err error) {
	m, err := control.Parse(datagram)
	if err != nil {
		return nil, nil, err
	}
	if m.Command != control.Resend || m.Response || m.Kind != txn.Fetch && m.Kind != txn.Send {
		return nil, nil, fmt.Errorf("%w: %s of %q", control.ErrMalformed, m.Kind, m.Command)
	}
	asked, err := parseRequest(m.Data)
	if err != nil {
		return nil, nil, err
	}
	r.stats.Requests++
	r.stats.RoundTrip = asked.roundTrip
	r.history.trim(now)
	if asked.run == r.run && r.run == r.history.run && len(asked.wants) > 0 {
		r.lastAsked = now
		units = r.serve(now, asked)
	}
	if m.Kind == txn.Fetch && len(datagram) >= responseSize {
		response = r.respond(now, peer, m)
	}
	return units, response, nil
}

// hold is how long a unit is not sent again. A lone receiver has seen the answer before it asks
// anew, so only repeats of its request are to be passed over. In a group, a request made while
// the unit was on its way is answered by that unit.
func (r *Responder) hold(roundTrip time.Duration) time.Duration {
	if r.config.Multicast {
		return min(max(roundTrip+holdMargin, minHold), maxHold)
	}
	return min(max(roundTrip/2, minPromptHold), maxHold)
}

func (r *Responder) serve(now time.Time, asked request) (units [][]byte) {
	hold := r.hold(asked.roundTrip)
	r.resent.age(now, maxHold)
	overBudget := false
	copies := map[unitID]int{}
	add := func(p *sent, index int) (affordable bool) {
		id := unitID{p.number, index}
		isCopy := copies[id] > 0 && copies[id] < maxCopies && !r.config.Multicast
		if index >= len(p.units) || !isCopy && r.resent.within(now, id, hold) {
			return true
		}
		size := len(p.units[index])
		if r.credit-r.reserve(p, isCopy) < float64(size) {
			overBudget = overBudget || !isCopy
			return false
		}
		copies[id]++
		r.credit -= float64(size)
		r.resent.note(now, id)
		r.stats.Units++
		r.stats.Bytes += uint64(size)
		units = append(units, slices.Clone(p.units[index])) // the history uses its memory again
		return true
	}
	for _, w := range asked.wants {
		for i := range w.count {
			if w.index != wholePackets {
				if p := r.history.packets[w.number]; p != nil {
					add(p, w.index+i)
				}
			} else if p := r.history.packets[w.number+uint16(i)]; p != nil {
				for _, index := range p.sufficient() {
					if !add(p, index) {
						break
					}
				}
			}
		}
	}
	if overBudget {
		r.stats.OverBudget++
		r.overrun = now
	}
	return units
}

// reserve is the credit that a backlog or a further copy has to leave for the losses of the present.
func (r *Responder) reserve(p *sent, isCopy bool) float64 {
	if !isCopy && r.history.added.Sub(p.began) <= backlogAge {
		return 0
	}
	return float64(startPackets * r.history.packetSize)
}

func (r *Responder) respond(now time.Time, peer netip.AddrPort, m txn.Message) []byte {
	r.answered.age(now, responseSpacing)
	if r.answered.within(now, peer, responseSpacing) || len(r.answered.young) >= maxResponses {
		return nil
	}
	r.answered.note(now, peer)
	// A silent stream earns nothing, and the answers about it would run up a debt.
	if r.flowing && !r.config.Multicast {
		r.credit = max(r.credit-responseSize, -r.maxCredit())
	}
	r.flowing = false
	var s status
	if r.run == r.history.run && r.history.anyWhole {
		s = status{run: r.run, first: r.first, last: r.history.last, age: now.Sub(r.firstSent), span: r.history.span.value()}
	}
	s.prompt = !r.config.Multicast
	reply := m.Reply(txn.Received | txn.Started | txn.Ended)
	reply.Flags &= cmp.Or(m.Flags, txn.Ended)
	reply.Data = s.encode()
	return r.writer.Encode(reply, 0)
}

// LingerUntil tells how long to go on serving after a stream that ended then.
// Requests put it off.
func (r *Responder) LingerUntil(ended time.Time) time.Time {
	if r.run == 0 {
		return ended
	}
	return earlier(later(ended, r.lastAsked).Add(lingerQuiet), ended.Add(maxLinger))
}

// Stats returns the counts so far.
func (r *Responder) Stats() ResponderStats { return r.stats }

// recent remembers when keys were noted, for between one and two spans.
type recent[Key comparable] struct {
	young, old map[Key]time.Time
	since      time.Time
}

func (r *recent[Key]) age(now time.Time, span time.Duration) {
	if r.young == nil || now.Sub(r.since) >= span {
		r.young, r.old, r.since = map[Key]time.Time{}, r.young, now
	}
}

func (r *recent[Key]) note(now time.Time, key Key) { r.young[key] = now }

func (r *recent[Key]) within(now time.Time, key Key, span time.Duration) bool {
	then, ok := r.young[key]
	if !ok {
		then, ok = r.old[key]
	}
	return ok && now.Sub(then) < span
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
