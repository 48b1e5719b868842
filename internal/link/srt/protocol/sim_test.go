package protocol

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/test/netem"
)

const (
	ms          = time.Millisecond
	drmFrame    = 400 * ms
	dabFrame    = 24 * ms
	messageSize = 1200
	passphrase  = "Correct-Horse-7"
)

var (
	epoch         = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	callerAddress = netip.MustParseAddrPort("192.0.2.1:4000")
)

func encrypted(latency time.Duration) Config {
	return Config{ReceiveLatency: latency, Passphrase: passphrase, Window: MaxWindow}
}

// A side is one end of a simulated link, with a clock of its own.
type side struct {
	sim  *sim
	conn *Conn
	err  error
	// ppm is how much its clock gains.
	ppm float64
	// out carries what it sends, after drop has had a look.
	out       *netem.Link[struct{}]
	drop      func(h header) bool
	sentBytes int
	// deaf means that it does not Read.
	deaf bool
	// delays has the time that each message took, by its number.
	delays map[uint32]time.Duration
	newest uint32
}

func (s *side) now() time.Time {
	return epoch.Add(s.sim.now + time.Duration(float64(s.sim.now)*s.ppm/1e6))
}

// when turns one of its deadlines into the simulation's time.
func (s *side) when(deadline time.Time) time.Duration {
	return time.Duration(float64(deadline.Sub(epoch))/(1+s.ppm/1e6)) + time.Microsecond
}

func (s *side) transmit(datagram []byte) {
	s.sentBytes += len(datagram) + netem.Overhead
	h, _, _ := parseHeader(datagram)
	if s.drop == nil || !s.drop(h) {
		s.out.Send(s.sim.now, bytes.Clone(datagram), struct{}{})
	}
}

// read checks that the messages come whole, once and in order.
func (s *side) read() {
	var message [messageSize]byte
	for !s.deaf && s.conn.Read(s.now(), message[:]) > 0 {
		number := binary.BigEndian.Uint32(message[:])
		if number <= s.newest || int(number) > len(s.sim.sent) || !bytes.Equal(message[:], numbered(number)) {
			s.sim.t.Fatalf("after message %d came %x", s.newest, message[:16])
		}
		s.newest, s.delays[number] = number, s.sim.now-s.sim.sent[number-1]
	}
}

func numbered(number uint32) []byte { return bytes.Repeat(appendWords(nil, number), messageSize/4) }

// A sim is a caller, a listener and the link between them, on a fake clock.
type sim struct {
	t                testing.TB
	now              time.Duration
	caller, listener *side
	calling          *Caller
	listening        *Listener
	sent             []time.Duration
}

// newSim takes the link in the words of netem.Parse. It is the same both ways.
func newSim(t testing.TB, caller, listener Config, link string, seed uint64) *sim {
	s := &sim{t: t}
	for i, end := range []**side{&s.caller, &s.listener} {
		impairment := testenv.Must(netem.Parse(link)).New(2*seed + uint64(i))
		*end = &side{sim: s, out: netem.NewLink[struct{}](impairment), delays: map[uint32]time.Duration{}}
	}
	// The sequence numbers wrap after 50 messages.
	s.calling = NewCaller(epoch, caller, (sequenceMask-50)<<32|seed, s.caller.transmit)
	s.listening = NewListener(epoch, listener, []byte("secret"))
	return s
}

// inBothRoles runs a test with the caller as the sender, and with the listener.
func inBothRoles(t *testing.T, config Config, link string, test func(t *testing.T, s *sim, from, to *side)) {
	t.Run("caller sends", func(t *testing.T) {
		s := newSim(t, config, config, link, 1).connect()
		test(t, s, s.caller, s.listener)
	})
	t.Run("listener sends", func(t *testing.T) {
		s := newSim(t, config, config, link, 2).connect()
		test(t, s, s.listener, s.caller)
	})
}

func (s *sim) connect() *sim {
	s.t.Helper()
	for s.calling != nil && s.now < time.Minute {
		s.run(ms)
	}
	if s.caller.conn == nil {
		s.t.Fatalf("no connection after %v: %v", s.now, s.caller.err)
	}
	return s
}

// stream sends frames of so many messages each.
func (s *sim) stream(from *side, frames, messages int, period time.Duration) {
	for range frames {
		for range messages {
			s.sent = append(s.sent, s.now)
			from.conn.Send(from.now(), numbered(uint32(len(s.sent))))
		}
		s.run(period)
	}
}

func (s *sim) run(d time.Duration) {
	for end := s.now + d; s.now < end; {
		s.now = max(s.now+1, s.nextEvent(end))
		s.step()
	}
}

func (s *sim) nextEvent(next time.Duration) time.Duration {
	if s.calling != nil {
		next = min(next, s.caller.when(s.calling.Deadline()))
	}
	for _, end := range []*side{s.caller, s.listener} {
		arrival, ok := end.out.Deadline()
		if ok {
			next = min(next, arrival)
		}
		if end.conn != nil && end.conn.Err() == nil {
			next = min(next, end.when(end.conn.Deadline()))
		}
	}
	return next
}

func (s *sim) step() {
	for d, _, ok := s.caller.out.Receive(s.now); ok; d, _, ok = s.caller.out.Receive(s.now) {
		s.toListener(d.Bytes)
	}
	for d, _, ok := s.listener.out.Receive(s.now); ok; d, _, ok = s.listener.out.Receive(s.now) {
		s.toCaller(d.Bytes)
	}
	if s.calling != nil {
		s.calling.Advance(s.caller.now())
	}
	for _, end := range []*side{s.caller, s.listener} {
		if end.conn == nil {
			continue
		}
		end.conn.Advance(end.now())
		if reached(end.conn.Deadline(), end.now()) {
			s.t.Fatalf("at %v, Advance has left its deadline in the past", s.now)
		}
		end.read()
	}
}

func (s *sim) toListener(datagram []byte) {
	l := s.listener
	if l.conn != nil && Socket(datagram) != 0 {
		l.conn.Receive(l.now(), datagram)
		return
	}
	switch call, _ := s.listening.Receive(l.now(), callerAddress, datagram, l.transmit); {
	case call == nil:
	case l.conn != nil:
		l.conn.AnswerAgain(l.now())
	default:
		l.conn, l.err = call.Accept(l.now())
	}
}

func (s *sim) toCaller(datagram []byte) {
	switch c := s.caller; {
	case c.conn != nil:
		c.conn.Receive(c.now(), datagram)
	case s.calling != nil:
		c.conn, c.err = s.calling.Receive(c.now(), datagram)
		if c.conn != nil || c.err != nil {
			s.calling = nil
		}
	}
}

// within returns how many messages have come with at most that delay.
func (s *side) within(limit time.Duration) (count int) {
	for _, delay := range s.delays {
		if delay <= limit {
			count++
		}
	}
	return count
}

func (s *sim) expectAll(t *testing.T, to *side, limit time.Duration) {
	t.Helper()
	s.run(2 * time.Second)
	if got := to.within(limit); got != len(s.sent) {
		t.Errorf("of %d messages, %d have come, and %d within %v", len(s.sent), len(to.delays), got, limit)
	}
}

// everyTenth loses the first copy of every tenth message.
func everyTenth(h header) bool {
	return h.isData() && h.info&resentBit == 0 && h.info&maxMessageNumber%10 == 0
}
