package protocol

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/dcp/dcp/internal/reuse"
)

const (
	// grace is how long a message is kept beyond the latency and the round trip. A receiver
	// that has nothing newer still takes it.
	grace = time.Second
	// resendStep lengthens the pause before each further copy of a message, so that a narrow
	// link is not filled with copies.
	resendStep = 10 * time.Millisecond
)

var errUnsentAcknowledged = errors.New("the peer has acknowledged what was never sent")

// A sender is the half of a Conn that keeps messages until the peer has them.
type sender struct {
	conn    *Conn
	latency time.Duration
	keys    *sendKeys // nil without encryption

	// kept are the unacknowledged messages, of which the oldest has the index first.
	kept     reuse.Queue[sentMessage]
	first    int64
	lastSent time.Time
	// room is how many messages the peer can take, by the ACK with the number latestACK.
	room      int
	latestACK uint32
}

type sentMessage struct {
	// datagram is encrypted, so that a copy is the same whatever key is in use by then.
	datagram            []byte
	firstSent, lastSent time.Time
	lastRequested       time.Time
	resends             int
}

func (s *sender) end() int64 { return s.first + int64(s.kept.Len()) }

func (s *sender) send(now time.Time, message []byte) {
	c := s.conn
	h := header{
		first: c.own.numbering.sequence(s.end()), info: wholeMessage | uint32(s.end()%maxMessageNumber+1),
		timestamp: timestamp(c.start, now), socket: c.peer.socket,
	}
	if s.keys != nil {
		h.info |= uint32(s.keys.inUse) << keyShift
	}
	datagram := h.append(c.buffers.Get(headerSize+len(message)), message)
	if s.keys != nil {
		s.keys.crypt(datagram[headerSize:], s.keys.inUse, h.first)
	}
	s.kept.Push(sentMessage{datagram: datagram, firstSent: now, lastSent: now})
	s.lastSent = now
	c.sendPacket(now, datagram)
	if s.keys != nil {
		s.wearKey(now)
	}
}

// wearKey renews the key when it has been used enough, and the peer needs the one
// before it no more.
func (s *sender) wearKey(now time.Time) {
	k := s.keys
	k.used++
	if k.used < s.conn.config.KeyLife || k.used < s.kept.Len() || k.announced != nil {
		return
	}
	err := k.renew(now, s.conn.config.Passphrase)
	if err != nil {
		s.conn.breakOff(now, err)
	}
}

// acknowledged takes an ACK. A light one has only its first word.
func (s *sender) acknowledged(now time.Time, number uint32, body []byte) {
	const lightSize, smallSize = 4, 16
	c := s.conn
	if len(body) < lightSize {
		c.stats.Malformed++
		return
	}
	upTo := c.own.numbering.index(word(body, 0), s.first)
	if upTo > s.end() {
		// It would take all that follows for old.
		c.breakOff(now, errUnsentAcknowledged)
		return
	}
	if len(body) >= smallSize {
		c.sendControl(now, controlACKACK, number, padding)
		if distance(number, s.latestACK) > 0 {
			s.latestACK, s.room = number, int(min(word(body, 3), MaxWindow))
			c.roundTrip.adopt(time.Duration(word(body, 1))*time.Microsecond, time.Duration(word(body, 2))*time.Microsecond)
		}
	}
	for s.first < upTo {
		if s.cameTooLate(now, s.kept.Items()[0]) {
			c.stats.Undelivered++
		}
		s.forgetOldest()
	}
}

// cameTooLate judges a message that is acknowledged now. A receiver acknowledges what it has
// given up as well. The sign of that is that it went on asking until the latency ran out.
func (s *sender) cameTooLate(now time.Time, m sentMessage) bool {
	trip := s.conn.roundTrip
	ranOut := m.firstSent.Add(s.latency + trip.least)
	betweenRequests := max(minRequestPause, trip.smoothed/2)
	return !m.lastRequested.IsZero() && !now.Before(ranOut) && !m.lastRequested.Add(betweenRequests).Before(ranOut)
}

func (s *sender) forgetOldest() {
	s.conn.buffers.Put(s.kept.Pop().datagram)
	s.first++
}

// requested takes a loss report: single sequence numbers, and pairs that span a range.
func (s *sender) requested(now time.Time, body []byte) {
	c := s.conn
	c.stats.Requests++
	// Ranges that overlap cost no more work than the whole window.
	work := s.kept.Len()
	for len(body) >= 4 {
		from, to, size := word(body, 0), word(body, 0), 4
		if from&rangeBit != 0 {
			if len(body) < 8 {
				c.stats.Malformed++
				return
			}
			to, size = word(body, 1), 8
		}
		body = body[size:]
		last := min(c.own.numbering.index(to, s.first), s.end()-1)
		for i := max(c.own.numbering.index(from, s.first), s.first); i <= last && work > 0; i++ {
			work--
			s.answer(now, &s.kept.Items()[i-s.first])
		}
	}
}

// answer takes the request for one message. If a copy has been lost already, and the loss of
// this one could not be made up for in time, it goes twice.
func (s *sender) answer(now time.Time, m *sentMessage) {
	m.lastRequested = now
	if m.resends > 0 && now.Sub(m.lastSent) < s.resendPause(now, m) {
		return
	}
	left, trip := m.firstSent.Add(s.latency).Sub(now), s.conn.roundTrip.smoothed
	copyLost := m.resends > 1 || m.resends == 1 && now.Sub(m.lastSent) >= trip
	if copyLost && left > 0 && left < trip+trip/2 {
		s.resend(now, m)
	}
	s.resend(now, m)
}

// resendPause is a round trip, since an earlier request has crossed the last copy. But if
// a copy after that would come too late, one goes before it is known to be needed.
func (s *sender) resendPause(now time.Time, m *sentMessage) time.Duration {
	pause := s.conn.roundTrip.smoothed
	lastChance := m.firstSent.Add(s.latency)
	if now.Before(lastChance) && m.lastSent.Add(pause+pause/2).After(lastChance) {
		pause /= 2
	}
	return max(pause, time.Duration(m.resends)*resendStep)
}

func (s *sender) resend(now time.Time, m *sentMessage) {
	binary.BigEndian.PutUint32(m.datagram[4:], word(m.datagram, 1)|resentBit)
	m.lastSent = now
	m.resends++
	s.conn.stats.Resent++
	s.conn.stats.ResentBytes += uint64(len(m.datagram) - headerSize)
	s.conn.sendPacket(now, m.datagram)
}

// expiry is when the oldest message is given up.
func (s *sender) expiry() time.Time {
	if s.kept.Len() == 0 {
		return time.Time{}
	}
	return s.kept.Items()[0].firstSent.Add(s.latency + s.conn.roundTrip.smoothed + grace)
}

// probeAt is when the newest message goes again unasked. No later one shows that it is lost.
func (s *sender) probeAt() time.Time {
	if s.kept.Len() == 0 {
		return time.Time{}
	}
	newest := s.kept.Items()[s.kept.Len()-1]
	pause := s.conn.roundTrip.patience()
	if newest.resends > 0 && newest.lastSent.Sub(newest.firstSent) < s.latency {
		pause /= 2 // the link loses packets, and time is short
	}
	return newest.lastSent.Add(pause + time.Duration(newest.resends)*resendStep)
}

func (s *sender) announceAt() time.Time {
	if s.keys == nil {
		return time.Time{}
	}
	return s.keys.repeatAt
}

func (s *sender) deadline() time.Time { return earliest(s.expiry(), s.probeAt(), s.announceAt()) }

func (s *sender) advance(now time.Time) {
	for reached(s.expiry(), now) {
		s.conn.stats.Undelivered++
		s.forgetOldest()
	}
	if reached(s.probeAt(), now) {
		s.resend(now, &s.kept.Items()[s.kept.Len()-1])
	}
	if reached(s.announceAt(), now) {
		s.conn.sendControl(now, controlKeyRequest, 0, s.keys.announced)
		s.keys.repeatAt = now.Add(s.conn.roundTrip.patience())
	}
}
