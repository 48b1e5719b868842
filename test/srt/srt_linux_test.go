package srt_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

// roomy is a latency that a busy machine does not use up.
const roomy = encrypted + "&latency=2000"

func (r *rig) expectAll(s span) {
	r.t.Helper()
	testenv.Eventually(r.t, "the last packet", func() bool { return len(r.delays(span{s[1] - 1, s[1]})) == 1 })
	if got := len(r.delays(s)); got != s[1]-s[0] {
		r.t.Errorf("%d of %d packets\n%s\n%s", got, s[1]-s[0], r.sender.log, r.receiver.log)
	}
}

func TestEveryTenthIsSaved(t *testing.T) {
	inParallel(t, mixed, func(t *testing.T, p pairing) {
		r := newRig(t, p, roomy+"&pbkeylen=32").connect("delay 50ms")
		r.path.filter(nineOfTen())
		r.expectAll(r.feed(100, dabFrame))
	})
}

// A second wait would outlast the test.
func TestAGapThatSRTHasGivenUpIsNotWaitedForAgain(t *testing.T) {
	inParallel(t, inBothRoles(dcp, dcp), func(t *testing.T, p pairing) {
		r := newRig(t, p, encrypted+"&latency=3000")
		r.receiver.flags = "--wait 3s"
		r.connect("delay 10ms")
		var lost uint32
		r.path.filter(func(datagram []byte) bool {
			if datagram[0]&control != 0 {
				return true
			}
			lost = cmp.Or(lost, be.Uint32(datagram))
			return be.Uint32(datagram) != lost
		})
		if delays := r.measure(5, dabFrame, 5*time.Second); len(delays) != 4 || delays[0] < 2*time.Second {
			t.Errorf("delays %v, want four of about the latency", delays)
		}
	})
}

// Each direction has the longer wish of the two ends, and libsrt delivers no sooner than that.
func TestAnAddressForLibsrtMeansTheSame(t *testing.T) {
	inParallel(t, inBothRoles(dcp, libsrt), func(t *testing.T, p pairing) {
		r := newRig(t, p, "")
		r.sender.settings = "transtype=live&rcvlatency=20&peerlatency=700&pbkeylen=24&passphrase=Correct%2DHorse%2d7"
		r.receiver.settings = encrypted
		s := r.connect("delay 0ms").feed(10, dabFrame)
		r.expectAll(s)
		if delays := r.delays(s); within(delays, 650*ms) > 0 {
			t.Errorf("delays of %v", delays)
		}
	})
}

func TestALatencyInMicrosecondsGetsAHint(t *testing.T) {
	t.Parallel()
	for latency, hint := range map[string]string{"120000": "did you mean 120?", "20000": "did you mean 20?"} {
		log, _ := installed.Command(t, "dcp-recv --for 100ms -o - -i srt://127.0.0.1:0?mode=listener&latency="+latency).CombinedOutput() // the log tells
		if !strings.Contains(string(log), hint) {
			t.Errorf("%s: %s", latency, log)
		}
	}
}

func TestLibsrtsKeysChangeUnderLoss(t *testing.T) {
	inParallel(t, inBothRoles(libsrt, dcp), func(t *testing.T, p pairing) {
		const keyBits = 0x18
		r := newRig(t, p, roomy)
		r.sender.settings += "&kmrefreshrate=32&kmpreannounce=12"
		r.connect("delay 20ms")
		passes, changes, key := nineOfTen(), 0, byte(0)
		r.path.filter(func(datagram []byte) bool {
			if datagram[0]&control == 0 && datagram[4]&resent == 0 && datagram[4]&keyBits != key {
				changes, key = changes+1, datagram[4]&keyBits
			}
			return passes(datagram)
		})
		r.expectAll(r.feed(160, dabFrame))
		r.path.change(func() {
			if changes < 4 {
				t.Errorf("only %d keys were used", changes)
			}
		})
	})
}

// With enforcedencryption=false, libsrt lets the connection stand.
func TestAnOpenSenderGetsNothingIntoAnEncryptedInput(t *testing.T) {
	inParallel(t, inBothRoles(libsrt, dcp), func(t *testing.T, p pairing) {
		for _, settings := range []string{"enforcedencryption=true", "enforcedencryption=false"} {
			r := newRig(t, p, encrypted)
			r.sender.settings = settings
			r.listener.start()
			r.caller.start()
			r.feedUntilLogged(r.receiver, "only one of the two ends has a passphrase")
			if got := r.delays(span{0, r.feed(20, dabFrame)[1]}); len(got) > 0 {
				t.Errorf("%s: %d packets", settings, len(got))
			}
		}
	})
}

func (r *rig) feedUntilLogged(e *end, text string) {
	r.t.Helper()
	testenv.Eventually(r.t, text, func() bool {
		r.feed(1, dabFrame)
		return strings.Contains(e.log.String(), text)
	})
}

// Load can only add to a delay, so the shortest tells.
func TestTheWaitForAListenerIsNoDelay(t *testing.T) {
	inParallel(t, mixed, func(t *testing.T, p pairing) {
		r := newRig(t, p, encrypted)
		r.caller.start()
		time.Sleep(2 * time.Second)
		r.listener.start()
		r.feedUntilOneArrives()
		if delays := r.measure(30, dabFrame, time.Second); within(delays, 600*ms) == 0 {
			t.Errorf("delays of %v", delays)
		}
	})
}

func TestASecondListenerIsRefused(t *testing.T) {
	inParallel(t, mixed, func(t *testing.T, p pairing) {
		r := newRig(t, p, roomy).connect("delay 0ms")
		for _, line := range []string{"dcp-recv -o - -i %s", "dcp-send -i gen:test -o %s"} {
			log, err := installed.Command(t, fmt.Sprintf(line, r.listener.srt+"&"+encrypted)).CombinedOutput()
			if err == nil || !strings.Contains(string(log), "in use") {
				t.Errorf("%s: %v\n%s", line, err, log)
			}
		}
		r.expectAll(r.feed(10, dabFrame))
	})
}

func TestAFeedReturnsWithItsListener(t *testing.T) {
	inParallel(t, mixed, func(t *testing.T, p pairing) {
		r := newRig(t, p, encrypted).connect("delay 5ms")
		r.restartListener(syscall.SIGTERM)
		r.feed(20, dabFrame)
		r.feedUntilOneArrives()
	})
}

func TestCallsGetThroughLoss(t *testing.T) {
	// srt-live-transmit stops listening at the first call, and so loses 5 s with each answer that is lost.
	dcpListens := slices.Concat(inBothRoles(dcp, dcp), []pairing{{dcp, libsrt, false}, {libsrt, dcp, true}})
	inParallel(t, dcpListens, func(t *testing.T, p pairing) { newRig(t, p, encrypted).connect("loss 30% delay 50ms") })
}

func TestANarrowLinkRaisesTheSendersAlarm(t *testing.T) {
	inParallel(t, inBothRoles(dcp, libsrt), func(t *testing.T, p pairing) {
		r := newRig(t, p, encrypted).connect("delay 10ms")
		r.path.impair(tooNarrow, 0)
		r.feedUntilLogged(r.sender, narrowAlarm)
	})
}
