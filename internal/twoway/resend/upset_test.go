package resend

import (
	"fmt"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// nearby leaves time for many requests within the default wait.
var nearby = scenario{packets: 400, period: 24 * time.Millisecond, size: 3000, wait: 250 * time.Millisecond, down: "loss 5% delay 5ms", up: "delay 5ms"}

func TestResendGoesOnAfterAFreeze(t *testing.T) {
	for _, length := range []time.Duration{300 * time.Millisecond, time.Second, 4 * time.Second} {
		t.Run(fmt.Sprint(length), func(t *testing.T) {
			// The moments differ, so that the freeze catches a fetch or its answer on the way.
			for seed := uint64(0); seed < 12; seed += testenv.Size[uint64](5, 1) {
				frozen := interval{time.Duration(seed*seed) * 17 * time.Millisecond, length}
				sender, receiver := nearby, nearby
				sender.seed, sender.senderFrozen = seed, frozen
				receiver.seed, receiver.receiverFrozen = seed, frozen
				spreading := sender
				spreading.spread = 20 * time.Millisecond
				for name, c := range map[string]scenario{"sender": sender, "receiver": receiver, "spreading sender": spreading} {
					// A gap that is open as the freeze begins outlasts the wait.
					got := c.run(t).sites[0]
					if got.next != c.packets || c.sentAt(got.lastLost) > frozen.from {
						t.Errorf("%s frozen at %v: %d of %d packets, and lost number %d", name, frozen.from, got.delivered, c.packets, got.lastLost)
					}
				}
			}
		})
	}
}

func TestAStrayFromAheadDoesNotStopResend(t *testing.T) {
	for _, ahead := range []uint16{3, 20, 400, 2900, 20_000, 65_000} {
		c := nearby
		c.strayAhead = ahead
		if got := c.run(t).sites[0].delivered; got != c.packets {
			t.Errorf("a stray %d ahead: %d of %d packets", ahead, got, c.packets)
		}
	}
}

func TestALastingRiseOfTheRoundTripIsBelieved(t *testing.T) {
	timing, now := timing{wait: time.Second}, epoch
	answer := func(roundTrip time.Duration) {
		now = now.Add(roundTrip)
		timing.answered(now.Add(-roundTrip), now)
	}
	answer(10 * time.Millisecond)
	answer(4 * time.Second)
	answer(10 * time.Millisecond)
	if timing.roundTrip != 10*time.Millisecond {
		t.Errorf("one stale answer made it %v", timing.roundTrip)
	}
	for range 30 {
		answer(200 * time.Millisecond)
	}
	if timing.roundTrip < 190*time.Millisecond {
		t.Errorf("thirty slow answers made it only %v", timing.roundTrip)
	}
}

func TestOnlyANewRunIsHeldBack(t *testing.T) {
	for name, c := range map[string]struct {
		config RequesterConfig
		others []uint16
		held   bool
	}{
		"the first source":         {held: true},
		"after another input":      {config: RequesterConfig{Joining: true}},
		"a restart":                {config: RequesterConfig{Joining: true, Restarted: true}, others: []uint16{900}, held: true},
		"a source that carries on": {config: RequesterConfig{Restarted: true}, others: []uint16{900, 93}},
	} {
		r := NewRequester(c.config, epoch)
		r.MayContinue(c.others...)
		passed, err := r.Push(nil, epoch, Datagram{Bytes: nearby.packet(100)}) // SEQ 94
		if err != nil || (len(passed) == 0) != c.held || len(r.Flush(passed)) != 1 {
			t.Errorf("%s: %d units passed at once, or not one in all; %v", name, len(passed), err)
		}
	}
}

// DRM earns credit slowly, so anything that an outage has spent is long missed.
func TestResendGoesOnAfterALongOutage(t *testing.T) {
	const start, period = 4 * time.Second, 400 * time.Millisecond
	for _, length := range []time.Duration{6 * time.Second, 12 * time.Second, 13200 * time.Millisecond, 46 * time.Second, 2 * time.Minute} {
		end := start + length
		outage := fmt.Sprintf(" outage %v at %v", length, start-period/2)
		// The second and third packets after the outage are lost once.
		losses := fmt.Sprintf("delay 10ms outage 15ms at %v outage 15ms at %v", end+period-5*time.Millisecond, end+2*period-5*time.Millisecond)
		for name, c := range map[string]scenario{
			"before the sender": {down: losses, up: "delay 10ms", silence: interval{start, length}},
			"both ways":         {down: losses + outage, up: "delay 10ms" + outage},
			"the way there":     {down: losses + outage, up: "delay 10ms"},
			"the way back":      {down: losses, up: "delay 10ms" + outage},
		} {
			c.packets, c.period, c.size, c.wait = int(end/period)+10, period, 400, 250*time.Millisecond
			if got := c.run(t).sites[0]; got.next != c.packets || c.sentAt(got.lastLost) >= end {
				t.Errorf("%v, %s: the packet of %v was lost", length, name, c.sentAt(got.lastLost))
			}
		}
	}
}
