package netem

import (
	"testing"
	"time"
)

func newStream(t *testing.T, text string) *Stream {
	t.Helper()
	config, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	s, err := config.NewStream(1)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAStreamIsStalledPacedAndDelayed(t *testing.T) {
	const ms = time.Millisecond
	s := newStream(t, "rate 80kbit delay 30ms outage 200ms at 1s every 2s outage 300ms at 1100ms")
	for _, c := range []struct{ sent, arrives time.Duration }{
		{0, 130 * ms},
		{0, 230 * ms}, // behind the first
		{500 * ms, 630 * ms},
		{1050 * ms, 1530 * ms}, // one stall leads into the other
		{3100 * ms, 3330 * ms},
		{4000 * ms, 4130 * ms},
	} {
		if _, arrival := s.Send(c.sent, 1000); arrival != c.arrives {
			t.Errorf("sent at %v, it arrives at %v, not %v", c.sent, arrival, c.arrives)
		}
	}
}

func TestJitterKeepsAStreamInOrder(t *testing.T) {
	s, delays := newStream(t, "delay 50ms 40ms"), map[time.Duration]bool{}
	var last time.Duration
	for now := time.Duration(0); now < time.Second; now += 5 * time.Millisecond {
		_, arrival := s.Send(now, 1)
		if arrival < last || arrival < now+10*time.Millisecond || arrival > now+90*time.Millisecond {
			t.Fatalf("sent at %v, it arrives at %v, after %v", now, arrival, last)
		}
		last = arrival
		delays[arrival-now] = true
	}
	if len(delays) < 100 {
		t.Errorf("only %d delays", len(delays))
	}
}
