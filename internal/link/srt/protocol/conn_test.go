package protocol

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

// wrap is when the timestamps come round.
const wrap = 1 << 32 * time.Microsecond

func TestEveryTenthIsSavedInTime(t *testing.T) {
	for _, period := range []time.Duration{dabFrame, drmFrame} {
		inBothRoles(t, encrypted(250*ms), "delay 50ms", func(t *testing.T, s *sim, from, to *side) {
			from.drop = everyTenth
			s.stream(from, 200, 1, period)
			s.expectAll(t, to, 250*ms)
			if got := to.conn.Stats(); got.Saved != 20 || got.RoundTrip.Round(ms) != 100*ms {
				t.Errorf("the receiver counts %+v", got)
			}
			if got := from.conn.Stats(); got.Undelivered != 0 || got.Resent > 40 || got.RoundTrip.Round(ms) != 100*ms {
				t.Errorf("the sender counts %+v", got)
			}
		})
	}
}

func TestACleanDRMFeedCostsOneAcknowledgementAFrame(t *testing.T) {
	inBothRoles(t, encrypted(120*ms), "delay 20ms", func(t *testing.T, s *sim, from, to *side) {
		s.stream(from, 5, 1, drmFrame)
		from.sentBytes, to.sentBytes = 0, 0
		s.stream(from, 100, 1, drmFrame)
		const ack, ackack = overhead + 28, overhead + 4
		if from.sentBytes != 100*(overhead+messageSize+ackack) || to.sentBytes != 100*ack {
			t.Errorf("%d bytes out, and %d back", from.sentBytes, to.sentBytes)
		}
		s.expectAll(t, to, 21*ms)
	})
}

// Resending must work as at first, and a gap that cannot be filled must hold the stream up
// for the latency, neither more nor less.
func expectResendingToWork(t *testing.T, s *sim, from, to *side) {
	t.Helper()
	from.drop = everyTenth
	s.stream(from, 50, 1, dabFrame)
	s.expectAll(t, to, 250*ms)
	lost := uint32(len(s.sent) + 1)
	from.drop = func(h header) bool {
		number := h.info & maxMessageNumber
		return h.isData() && (number == lost || number == lost+1 && h.info&resentBit == 0)
	}
	s.stream(from, 30, 1, dabFrame)
	if delay := to.delays[lost+1]; delay.Round(5*ms) != 300*ms {
		t.Errorf("the message behind the gap took %v", delay)
	}
}

func TestClocksMayDrift(t *testing.T) {
	for _, ppm := range []float64{-100, 100} {
		inBothRoles(t, encrypted(250*ms), "delay 50ms", func(t *testing.T, s *sim, from, to *side) {
			from.ppm, from.drop = ppm, everyTenth
			s.stream(from, int((wrap+time.Minute)/drmFrame), 1, drmFrame)
			expectResendingToWork(t, s, from, to)
		})
	}
}

func TestTheTimestampsMayWrapAtAnyMoment(t *testing.T) {
	for _, idle := range []time.Duration{wrap / 2, wrap - 3700*ms, wrap - 800*ms, wrap + time.Minute} {
		inBothRoles(t, encrypted(250*ms), "delay 50ms", func(t *testing.T, s *sim, from, to *side) {
			s.run(idle)
			expectResendingToWork(t, s, from, to)
		})
	}
}

func TestTimestampsAreThoseOfTheFirstCopy(t *testing.T) {
	inBothRoles(t, encrypted(250*ms), "delay 50ms", func(t *testing.T, s *sim, from, _ *side) {
		from.drop = func(h header) bool {
			sent := from.now()
			if h.isData() {
				sent = epoch.Add(s.sent[h.info&maxMessageNumber-1])
			}
			if want := uint32(sent.Sub(from.conn.start).Microseconds()); h.timestamp != want {
				t.Errorf("%+v, want the timestamp %d", h, want)
			}
			return everyTenth(h)
		}
		s.stream(from, 30, 1, drmFrame)
	})
}

func TestKeysChangeUnderLoss(t *testing.T) {
	config := encrypted(time.Second)
	config.KeyLife = 7
	inBothRoles(t, config, "loss 20% delay 20ms 15ms duplicate 5%", func(t *testing.T, s *sim, from, to *side) {
		changes, last := 0, evenKey
		from.drop = func(h header) bool {
			if which := parity(h.info>>keyShift) & bothKeys; h.isData() && h.info&resentBit == 0 && which != last {
				changes, last = changes+1, which
			}
			return false
		}
		s.stream(from, 1000, 1, dabFrame)
		s.expectAll(t, to, time.Second)
		if changes < 40 {
			t.Errorf("only %d changes of key", changes)
		}
	})
}

// libsrt changes its key on time, whether or not the announcement has arrived.
func TestAMessageUnderAnUnknownKeyIsNotPassedOnAsNoise(t *testing.T) {
	inBothRoles(t, encrypted(time.Second), "delay 10ms", func(t *testing.T, s *sim, from, to *side) {
		for range 4 {
			s.stream(from, 5, 1, dabFrame)
			keys := from.conn.sender.keys
			if err := keys.renew(from.now(), passphrase); err != nil {
				t.Fatal(err)
			}
			material := keys.announced
			keys.confirm(material)
			s.stream(from, 5, 1, dabFrame)
			from.conn.sendControl(from.now(), controlKeyRequest, 0, material)
		}
		s.expectAll(t, to, time.Second)
	})
}

func TestHeavyLoss(t *testing.T) {
	for loss, least := range map[int]float64{10: 0.9995, 20: 0.998, 30: 0.99} {
		for _, period := range []time.Duration{dabFrame, drmFrame} {
			inBothRoles(t, encrypted(400*ms), fmt.Sprintf("loss %d%% delay 40ms", loss), func(t *testing.T, s *sim, from, to *side) {
				s.stream(from, 1000, 3, period)
				s.run(2 * time.Second)
				got := to.within(441 * ms)
				if float64(got) < least*3000 {
					t.Errorf("at %d%% loss and a period of %v, %d of 3000 came in time", loss, period, got)
				}
			})
		}
	}
}

// libsrt asks again only about once in a round trip, so each request must count.
func TestTheLastCopyThatCanBeInTimeGoesTwice(t *testing.T) {
	inBothRoles(t, encrypted(400*ms), "delay 50ms", func(t *testing.T, s *sim, from, to *side) {
		s.stream(from, 20, 1, dabFrame)
		lost, copies, lastRequest := uint32(len(s.sent)+1), 0, time.Duration(0)
		from.drop = func(h header) bool {
			if !h.isData() || h.info&maxMessageNumber != lost {
				return false
			}
			copies++
			return copies <= 4
		}
		to.drop = func(h header) bool {
			if !h.is(controlNAK) {
				return false
			}
			tooSoon := s.now-lastRequest < 100*ms
			if !tooSoon {
				lastRequest = s.now
			}
			return tooSoon
		}
		s.stream(from, 30, 1, dabFrame)
		s.expectAll(t, to, 450*ms)
	})
}

func TestTheSenderCountsWhatANarrowLinkLoses(t *testing.T) {
	for _, link := range []string{"rate 200kbit limit 3 delay 20ms", "rate 200kbit limit 30 delay 20ms", "rate 1500kbit limit 10 delay 20ms"} {
		inBothRoles(t, encrypted(120*ms), link, func(t *testing.T, s *sim, from, to *side) {
			s.stream(from, 1000, 5, dabFrame)
			s.run(4 * time.Second)
			lost, late := len(s.sent)-len(to.delays), len(to.delays)-to.within(140*ms)
			counted := int(from.conn.Stats().Undelivered)
			if lost < 1000 || counted < lost*9/10 || counted > (lost+late)*11/10 {
				t.Errorf("%s: %d lost and %d late, but %d counted", link, lost, late, counted)
			}
		})
	}
}

func TestAnOutageWithinTheLatencyLosesNothing(t *testing.T) {
	inBothRoles(t, encrypted(8*time.Second), "outage 7s at 2s delay 20ms", func(t *testing.T, s *sim, from, to *side) {
		s.stream(from, 500, 5, dabFrame)
		s.expectAll(t, to, 8*time.Second)
		if got := from.conn.Stats().Undelivered; got != 0 {
			t.Errorf("%d count as undelivered", got)
		}
	})
}

func TestASlowReaderHoldsTheSenderBack(t *testing.T) {
	config := encrypted(time.Second)
	config.Window = 32
	inBothRoles(t, config, "loss 10% delay 5ms", func(t *testing.T, s *sim, from, to *side) {
		for len(s.sent) < 300 && s.now < time.Minute {
			to.deaf = s.now/(3*time.Second)%2 == 0
			if from.conn.CanSend(MaxWindow) {
				s.stream(from, 1, 1, 0)
			}
			s.run(dabFrame)
		}
		to.deaf = false
		s.expectAll(t, to, 5*time.Second)
		if len(s.sent) != 300 {
			t.Errorf("the sender is stuck after %d", len(s.sent))
		}
	})
}

func TestTheEndReleasesWhatWaitsBehindAGap(t *testing.T) {
	inBothRoles(t, encrypted(time.Second), "delay 10ms", func(t *testing.T, s *sim, from, to *side) {
		from.drop = everyTenth
		s.stream(from, 1, 15, 0)
		from.conn.Close(from.now())
		s.run(11 * ms)
		if len(to.delays) != 14 || !errors.Is(to.conn.Err(), io.EOF) {
			t.Errorf("%d messages, and then %v", len(to.delays), to.conn.Err())
		}
	})
}

func TestASilentPeerIsGivenUp(t *testing.T) {
	inBothRoles(t, encrypted(120*ms), "delay 10ms", func(t *testing.T, s *sim, from, to *side) {
		s.stream(from, 10, 1, dabFrame)
		from.drop = func(header) bool { return true }
		s.run(4900 * ms)
		early := to.conn.Err()
		s.run(200 * ms)
		if late := to.conn.Err(); early != nil || late == nil || !strings.Contains(late.Error(), "nothing for 5s") {
			t.Errorf("first %v, then %v", early, late)
		}
	})
}

func TestACallerSoonLearnsThatItsListenerHasRestarted(t *testing.T) {
	for period, limit := range map[time.Duration]time.Duration{dabFrame: 330 * ms, drmFrame: 530 * ms} {
		s := newSim(t, encrypted(120*ms), encrypted(120*ms), "delay 5ms", 1).connect()
		s.stream(s.listener, int(20*time.Second/period), 1, period)
		s.stream(s.listener, 1, 1, 20*ms)
		s.listener.conn, s.listening = nil, NewListener(s.listener.now(), encrypted(120*ms), []byte("another secret"))
		s.listener.drop = func(header) bool { return true }
		s.run(200 * ms)
		s.listener.drop = nil
		s.run(limit - 220*ms)
		if err := s.caller.conn.Err(); !errors.Is(err, io.EOF) {
			t.Errorf("%v after the last frame of %v: %v", limit, period, err)
		}
	}
}

// Echoing the key material takes no passphrase, so the handshake alone proves nothing.
func TestAPlainMessageOnAnEncryptedConnectionIsNotDelivered(t *testing.T) {
	inBothRoles(t, encrypted(120*ms), "delay 5ms", func(t *testing.T, s *sim, from, to *side) {
		from.conn.sender.keys = nil
		s.stream(from, 3, 1, dabFrame)
		if len(to.delays) > 0 || !errors.Is(to.conn.Err(), refusedUnsecured) {
			t.Errorf("%d messages, and %v", len(to.delays), to.conn.Err())
		}
	})
}

// FuzzConn gives both ends packets with the right socket number, between ordinary ones.
func FuzzConn(f *testing.F) {
	const first = sequenceMask - 50
	f.Add(uint32(controlNAK), uint32(0), appendWords(nil, rangeBit|first, 70, first+1, rangeBit|3))
	f.Add(uint32(controlACK), uint32(9), appendWords(nil, first+2, 1<<32-1, 1<<32-1, 0))
	f.Add(uint32(controlACK), uint32(9), appendWords(nil, 1000))
	f.Add(uint32(controlACKACK), uint32(1), padding)
	f.Add(uint32(controlKeyRequest), uint32(0), appendWords(nil, 0x12202903, 0, 0x02000200, 0x404))
	f.Add(uint32(1<<29), uint32(wholeMessage|1<<keyShift), []byte("far ahead"))
	f.Add(uint32(first+9), uint32(wholeMessage|3<<keyShift), []byte("both keys"))
	f.Fuzz(func(t *testing.T, kind, info uint32, body []byte) {
		s := newSim(t, encrypted(120*ms), encrypted(120*ms), "delay 5ms", 1).connect()
		s.caller.deaf, s.listener.deaf, s.caller.drop = true, true, everyTenth
		for range 3 {
			s.stream(s.caller, 1, 11, 8*ms)
			for _, end := range []*side{s.caller, s.listener} {
				end.conn.Receive(end.now(), header{kind, info, info * kind, end.conn.own.socket}.append(nil, body))
				if held := end.conn.receiver.window.Len(); held > MaxWindow {
					t.Fatalf("a window of %d", held)
				}
			}
		}
		s.run(2 * time.Second)
	})
}

func BenchmarkStream(b *testing.B) {
	s := newSim(b, encrypted(120*ms), encrypted(120*ms), "delay 5ms", 1).connect()
	b.SetBytes(5 * messageSize)
	for b.Loop() {
		s.stream(s.caller, 1, 5, dabFrame)
	}
}
