package protocol

import (
	"time"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// ackDelay lets one ACK cover the messages of a frame. It is libsrt's period.
	ackDelay = 10 * time.Millisecond
	// minRequestPause is the least time between two reports of all gaps, as in libsrt.
	minRequestPause = 20 * time.Millisecond
)

// A receiver is the half of a Conn that puts messages in order and asks for those that are missing.
type receiver struct {
	conn    *Conn
	latency time.Duration
	keys    *receiveKeys // nil without encryption
	lastKey *receiveKey  // of the last message that was passed on

	// ready messages wait for Read, which has taken consumed bytes of the first.
	ready    reuse.Queue[slot]
	consumed int
	// lastHeld is that of the bytes which were read last.
	lastHeld time.Duration
	// window runs from the first missing message, whose index is next, to the newest.
	window reuse.Queue[slot]
	next   int64
	// giveUpAt is when the first message behind the first gap is due.
	giveUpAt  time.Time
	requestAt time.Time

	// The peer's clock showed clockStamp in a packet that came at clockTime. Only the latest
	// packet counts, so neither drift nor the wrap of the timestamps can add up.
	clockTime  time.Time
	clockStamp uint32

	// An ACK is repeated until it is confirmed. Those from the number newsFrom on say the same.
	ackAt               time.Time
	hasNews             bool
	ackNumber, newsFrom uint32
	ackTimes            [256]time.Time // by number, for those that are not confirmed
	toldRoom            int
}

// A slot is the place of one message.
type slot struct {
	arrived bool
	message []byte
	key     *receiveKey
	due     time.Time
	// held is how much of the latency had run when the message was passed on.
	held time.Duration
}

func (r *receiver) end() int64 { return r.next + int64(r.window.Len()) }

func (r *receiver) room() int { return max(r.conn.config.Window-r.ready.Len(), 0) }

func (r *receiver) setClock(now time.Time, stamp uint32) { r.clockTime, r.clockStamp = now, stamp }

// due returns when a message that has just come stops waiting for those before it: the latency
// after its first copy came, or would have.
func (r *receiver) due(now time.Time, stamp uint32) time.Time {
	firstCopy := r.clockTime.Add(time.Duration(int32(stamp-r.clockStamp)) * time.Microsecond)
	return earliest(firstCopy, now).Add(r.latency)
}

func (r *receiver) receive(now time.Time, h header, body []byte) {
	c := r.conn
	which, resent := parity(h.info>>keyShift)&bothKeys, h.info&resentBit != 0
	if (which == plain) != (r.keys == nil) {
		c.breakOff(now, refusedUnsecured)
		return
	}
	if !resent {
		r.setClock(now, h.timestamp)
	}
	index := c.own.numbering.index(h.first, r.next)
	if index < r.next || index < r.end() && r.window.Items()[index-r.next].arrived {
		r.acknowledgeSoon(now) // the sender may have missed the ACK
		return
	}
	arrival := slot{arrived: true, due: r.due(now, h.timestamp)}
	if r.keys != nil {
		arrival.key = r.keys.byParity[which]
	}
	if r.room() == 0 || r.keys != nil && (arrival.key == nil || arrival.key.spent) {
		return // as if it were lost, so it is asked for later
	}
	arrival.message = c.buffers.Clone(body)
	if arrival.key != nil {
		arrival.key.crypt(arrival.message, which, h.first)
	}
	if resent {
		c.stats.Saved++
	}
	r.place(now, index, arrival)
}

func (r *receiver) place(now time.Time, index int64, arrival slot) {
	before := r.next
	r.skipTo(now, index+1-int64(r.conn.config.Window))
	if index > r.end() {
		r.request(now, r.appendRange(nil, r.end(), index-1))
		r.requestAt = earliest(r.requestAt, now.Add(r.requestPause()))
	}
	for r.end() <= index {
		r.window.Push(slot{})
	}
	r.window.Items()[index-r.next] = arrival
	r.giveUpAt = earliest(r.giveUpAt, arrival.due)
	r.skipTo(now, r.next)
	if r.next != before {
		r.acknowledgeSoon(now)
	}
}

// skipTo gives up what is missing before an index, and passes on all that is then in order.
func (r *receiver) skipTo(now time.Time, index int64) {
	before := r.next
	for r.window.Len() > 0 && (r.next < index || r.window.Items()[0].arrived) {
		r.passOn(now, r.window.Pop())
		r.next++
	}
	r.next = max(r.next, index)
	if r.next == before {
		return
	}
	r.giveUpAt = time.Time{}
	for _, s := range r.window.Items() {
		if s.arrived {
			r.giveUpAt = s.due
			return
		}
	}
	r.requestAt = time.Time{}
}

func (r *receiver) passOn(now time.Time, s slot) {
	if !s.arrived {
		return
	}
	if r.lastKey != nil && r.lastKey != s.key {
		r.lastKey.spent = true
	}
	r.lastKey = s.key
	s.held = r.latency - s.due.Sub(now)
	r.ready.Push(s)
}

func (r *receiver) read(now time.Time, b []byte) (n int) {
	for r.ready.Len() > 0 && n < len(b) {
		message, held := r.ready.Items()[0].message, r.ready.Items()[0].held
		if n > 0 && held != r.lastHeld {
			break
		}
		r.lastHeld = held
		copied := copy(b[n:], message[r.consumed:])
		n += copied
		r.consumed += copied
		if r.consumed == len(message) {
			r.conn.buffers.Put(r.ready.Pop().message)
			r.consumed = 0
		}
	}
	// A sender that was told of little room may be waiting.
	if window := r.conn.config.Window; r.toldRoom < window/4 && r.room() >= window/2 {
		r.acknowledgeSoon(now)
	}
	return n
}

func (r *receiver) deadline() time.Time { return earliest(r.giveUpAt, r.requestAt, r.ackAt) }

func (r *receiver) advance(now time.Time) {
	for reached(r.giveUpAt, now) {
		gap := 0
		for !r.window.Items()[gap].arrived {
			gap++
		}
		r.skipTo(now, r.next+int64(gap))
		r.acknowledgeSoon(now)
	}
	if reached(r.requestAt, now) {
		r.requestAll(now)
	}
	if reached(r.ackAt, now) {
		r.acknowledge(now)
	}
}

// requestPause is well below the round trip, since a report may be lost too. The sender
// does not answer each.
func (r *receiver) requestPause() time.Duration {
	return max(minRequestPause, r.conn.roundTrip.smoothed/4)
}

// requestAll reports the gaps, oldest first, as far as one packet holds them.
func (r *receiver) requestAll(now time.Time) {
	const rangeSize = 8
	var report []byte
	slots := r.window.Items()
	for i := 0; i < len(slots) && len(report)+rangeSize <= r.conn.MaxMessage(); i++ {
		from := i
		for !slots[i].arrived { // the newest has
			i++
		}
		if i > from {
			report = r.appendRange(report, r.next+int64(from), r.next+int64(i-1))
		}
	}
	r.request(now, report)
	r.requestAt = now.Add(r.requestPause())
}

func (r *receiver) appendRange(report []byte, from, to int64) []byte {
	numbering := r.conn.own.numbering
	if from == to {
		return appendWords(report, numbering.sequence(from))
	}
	return appendWords(report, rangeBit|numbering.sequence(from), numbering.sequence(to))
}

func (r *receiver) request(now time.Time, report []byte) {
	r.conn.stats.Requests++
	r.conn.sendControl(now, controlNAK, 0, report)
}

func (r *receiver) acknowledgeSoon(now time.Time) {
	r.hasNews, r.ackAt = true, earliest(r.ackAt, now.Add(ackDelay))
}

func (r *receiver) acknowledge(now time.Time) {
	c := r.conn
	r.ackNumber = r.ackNumber%sequenceMask + 1
	if r.hasNews {
		r.hasNews, r.newsFrom = false, r.ackNumber
	}
	r.ackTimes[r.ackNumber%uint32(len(r.ackTimes))] = now
	r.toldRoom = r.room()
	r.ackAt = now.Add(min(c.roundTrip.patience()*time.Duration(1+distance(r.ackNumber, r.newsFrom)), keepAlivePeriod))
	// The last three words are estimates of rates, which live mode only displays.
	var body [7 * 4]byte
	appendWords(body[:0], c.own.numbering.sequence(r.next),
		uint32(c.roundTrip.smoothed.Microseconds()), uint32(c.roundTrip.variation.Microseconds()), uint32(r.toldRoom))
	c.sendControl(now, controlACK, r.ackNumber, body[:])
}

// confirmed takes an ACKACK.
func (r *receiver) confirmed(now time.Time, number uint32) {
	age, sent := distance(r.ackNumber, number), &r.ackTimes[number%uint32(len(r.ackTimes))]
	if age < 0 || int(age) >= len(r.ackTimes) || sent.IsZero() {
		return
	}
	r.conn.roundTrip.measure(now.Sub(*sent))
	*sent = time.Time{}
	if !r.hasNews && distance(number, r.newsFrom) >= 0 {
		r.ackAt = time.Time{}
	}
}
