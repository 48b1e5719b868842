package protocol

import (
	"testing"
	"time"
)

func TestAMessageSaysHowLongItWasHeld(t *testing.T) {
	const latency = 400 * ms
	inBothRoles(t, encrypted(latency), "delay 50ms", func(t *testing.T, s *sim, from, to *side) {
		to.deaf = true
		s.stream(from, 1, 1, dabFrame)
		var lost *uint32
		from.drop = func(h header) bool {
			if lost == nil && h.isData() {
				lost = &h.first
			}
			return h.isData() && h.first == *lost
		}
		s.stream(from, 4, 1, dabFrame)
		s.run(time.Second)
		s.stream(from, 1, 1, time.Second)

		// The time for which nobody reads does not count.
		buffer := make([]byte, 8*messageSize)
		for i, want := range []time.Duration{0, latency, latency - dabFrame, latency - 2*dabFrame, 0} {
			size := to.conn.Read(to.now(), buffer)
			if held := to.conn.Held().Round(ms); size != messageSize || held != want {
				t.Errorf("read %d has %d bytes that were held for %v, want one message and %v", i, size, held, want)
			}
		}
	})
}
