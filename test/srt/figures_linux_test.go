package srt_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// TestFigures prints a line for each case and pairing. It takes half an hour, and wants a quiet machine:
//
//	DCP_SRT_FIGURES=$PWD/figures.txt go test ./test/srt -run Figures -timeout 1h
//
// DCP_SRT_CASES is a pattern that picks some cases, and DCP_SRT_FLAGS has flags for dcp-recv.
func TestFigures(t *testing.T) {
	name := os.Getenv("DCP_SRT_FIGURES")
	if name == "" {
		t.Skip("DCP_SRT_FIGURES names no file to append them to")
	}
	picked := regexp.MustCompile(os.Getenv("DCP_SRT_CASES"))
	testenv.InNamespace(t, func() {
		file := testenv.Must(os.OpenFile(name, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600))
		t.Cleanup(func() { testenv.Check(t, file.Close()) })
		for _, c := range cases {
			if !picked.MatchString(c.name) {
				continue
			}
			t.Run(c.name, func(t *testing.T) {
				for _, p := range slices.Concat(inBothRoles(dcp, dcp), mixed, inBothRoles(libsrt, libsrt)) {
					t.Run(p.String(), func(t *testing.T) {
						t.Parallel()
						testenv.Must(fmt.Fprintf(file, "%s: %v: %s\n", c.name, p, c.measure(t, p)))
					})
				}
			})
		}
	})
}

var cases = []struct {
	name    string
	measure func(t *testing.T, p pairing) string
}{
	{"open sender", openSender},
	{"every tenth lost", everyTenthLost},
	{"late listener", lateListener},
	{"traffic", trafficOfDRM},
	{"listener stopped", listenerAway(syscall.SIGTERM)},
	{"listener killed", listenerAway(syscall.SIGKILL)},
	{"connecting at 20%", connecting(20)},
	{"connecting at 30%", connecting(30)},
	{"narrow", narrowLink},
	{"DAB at 10%", underLoss(10, 2000, dabFrame)},
	{"DAB at 20%", underLoss(20, 2000, dabFrame)},
	{"DAB at 30%", underLoss(30, 2000, dabFrame)},
	{"DRM at 10%", underLoss(10, 300, drmFrame)},
	{"DRM at 20%", underLoss(20, 300, drmFrame)},
	{"DRM at 30%", underLoss(30, 300, drmFrame)},
	{"clock gains", drift(400)},
	{"clock loses", drift(-400)},
}

func describe(delays []time.Duration, count int) string {
	if len(delays) == 0 {
		return fmt.Sprintf("0 of %d", count)
	}
	return fmt.Sprintf("%d of %d, median delay %v, longest %v", len(delays), count, delays[len(delays)/2].Round(ms), slices.Max(delays).Round(ms))
}

// openSender has no passphrase, and lets the connection stand if it can.
func openSender(t *testing.T, p pairing) string {
	r := newRig(t, p, encrypted)
	r.sender.settings = map[program]string{dcp: "latency=120", libsrt: "enforcedencryption=false"}[p.sender]
	r.listener.start()
	r.caller.start()
	return describe(r.measure(100, dabFrame, time.Second), 100)
}

func everyTenthLost(t *testing.T, p pairing) string {
	r := newRig(t, p, encrypted+"&latency=250").connect("delay 50ms")
	r.path.filter(nineOfTen())
	return describe(r.measure(200, dabFrame, time.Second), 200)
}

func lateListener(t *testing.T, p pairing) string {
	r := newRig(t, p, encrypted)
	r.caller.start()
	time.Sleep(2 * time.Second)
	r.listener.start()
	r.feedUntilOneArrives()
	return describe(r.measure(100, dabFrame, 3*time.Second), 100)
}

func trafficOfDRM(t *testing.T, p pairing) string {
	const frames = 25
	r := newRig(t, p, encrypted).connect("delay 10ms")
	r.feed(3, drmFrame)
	r.path.takeBytes()
	r.feed(frames, drmFrame)
	out, back := r.path.takeBytes()
	kbits := func(bytes int) float64 { return float64(8*bytes) / float64((frames * drmFrame).Milliseconds()) }
	return fmt.Sprintf("%.1f kbit/s out, %.1f back", kbits(out), kbits(back))
}

func listenerAway(signal syscall.Signal) func(*testing.T, pairing) string {
	return func(t *testing.T, p pairing) string {
		r := newRig(t, p, encrypted).connect("delay 5ms")
		before := r.feed(500, dabFrame)
		r.restartListener(signal)
		return fmt.Sprint(r.longestSilence(before[0]).Round(ms), " of silence")
	}
}

// restartListener takes it away for 0.2 s while the feed goes on, and waits for that to arrive again.
func (r *rig) restartListener(signal syscall.Signal) {
	back := make(chan struct{})
	go func() {
		defer close(back)
		away := time.After(200 * ms)
		r.listener.stop(signal)
		<-away
		r.listener.start()
	}()
	for {
		select {
		case <-back:
			r.feedUntilOneArrives()
			return
		default:
			r.feed(1, dabFrame)
		}
	}
}

// connecting measures from the caller's start to the first packet.
func connecting(loss int) func(*testing.T, pairing) string {
	return func(t *testing.T, p pairing) string {
		var times []time.Duration
		for seed := range uint64(15) {
			r := newRig(t, p, encrypted)
			r.path.impair(fmt.Sprintf("loss %d%% delay 50ms", loss), seed)
			r.listener.start()
			time.Sleep(300 * ms)
			began := time.Now()
			r.caller.start()
			r.feedUntilOneArrives()
			times = append(times, time.Since(began).Round(10*ms))
			r.caller.stop(syscall.SIGKILL)
			r.listener.stop(syscall.SIGKILL)
		}
		slices.Sort(times)
		return fmt.Sprintf("median %v, longest %v of %d calls", times[len(times)/2], slices.Max(times), len(times))
	}
}

// tooNarrow takes a tenth of a feed of one packet in each DAB frame.
const tooNarrow = "rate 42kbit limit 2 delay 10ms"

func narrowLink(t *testing.T, p pairing) string {
	const count = 400
	r := newRig(t, p, encrypted)
	r.sender.flags = map[program]string{dcp: "--report -", libsrt: "-f -s 100 -pf json"}[p.sender]
	r.connect("delay 10ms").path.impair(tooNarrow, 0)
	s := r.feed(count, dabFrame)
	r.path.impair("delay 10ms", 0)
	r.feed(150, dabFrame)
	r.sender.stop(syscall.SIGTERM)
	counter := map[program]string{dcp: `("undelivered": *\d+)`, libsrt: `"send":\{[^}]*("packetsLost":\d+,"packetsDropped":\d+)`}[p.sender]
	counted := "nothing"
	for _, match := range regexp.MustCompile(counter).FindAllStringSubmatch(r.sender.log.String(), -1) {
		counted = match[1]
	}
	delays := r.delays(s)
	return fmt.Sprintf("%d of %d lost, %d more over 200ms, the sender counts %s, alarm %v",
		count-len(delays), count, len(delays)-within(delays, 200*ms), counted, strings.Contains(r.sender.log.String(), narrowAlarm))
}

const narrowAlarm = "the link loses more than SRT can make up for"

// underLoss has a round trip of 100 ms, and the four times as much latency that the manual advises.
// A packet is in time after the latency and half the round trip. libsrt is judged by its usual delay
// instead, since a busy machine lengthens that for the whole connection.
func underLoss(loss, count int, period time.Duration) func(*testing.T, pairing) string {
	const forPrograms = 50 * ms
	return func(t *testing.T, p pairing) string {
		r := newRig(t, p, encrypted+"&latency=400").connect("delay 50ms")
		r.path.change(func() { r.path.out.passes, r.path.back.passes = losing(loss, 1), losing(loss, 2) })
		delays := r.measure(count, period, 2*time.Second)
		limit := 450*ms + forPrograms
		if p.receiver == libsrt && len(delays) > 0 {
			limit = delays[len(delays)/2].Round(ms) + forPrograms
		}
		return fmt.Sprintf("%d within %v; %s", within(delays, limit), limit, describe(delays, count))
	}
}

// drift lets the sender's clock go wrong by 200 ms, about as fast as libsrt can follow.
func drift(ppm int64) func(*testing.T, pairing) string {
	const period = 10 * ms
	return func(t *testing.T, p pairing) string {
		r := newRig(t, p, encrypted+"&latency=250").connect("delay 50ms")
		began := time.Now()
		r.path.filter(drifting(began, ppm, func([]byte) bool { return true }))
		r.feed(int(200*ms*1e6/time.Duration(max(ppm, -ppm))/period), period)
		r.path.filter(drifting(began, ppm, nineOfTen()))
		return describe(r.measure(200, dabFrame, time.Second), 200)
	}
}
