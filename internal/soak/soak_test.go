package soak

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const ms = time.Millisecond

func over(fec pft.FEC, link string) []Path { return []Path{{fec, testenv.Must(netem.Parse(link))}} }

func soak(t *testing.T, config Config) report.Report {
	t.Helper()
	config.MaxLoss = 1
	r, err := testenv.Must(New(config)).Run(t.Context())
	testenv.Check(t, err)
	if !r.Passed() || r.Sent != uint64(config.Packets) || r.Delivered+r.Late < r.Recoverable {
		t.Fatal(r)
	}
	return r
}

func TestLoopbackAndVirtualAgree(t *testing.T) {
	for _, config := range []Config{
		{Packets: 200, Size: 5084, Paths: over(2, "loss 15%")},
		{Packets: 500, Size: 96, Paths: over(2, "loss 30% burst 2")},
		{Packets: 200, Size: 3000, Paths: over(0, "loss 10% outage 100ms every 1s")},
		{Packets: 200, Size: 20, Paths: over(pft.SinglePacketFEC, "loss 10% corrupt 20%")},
		{Packets: 150, Size: 1000, Paths: slices.Concat(over(2, "loss 40%"), over(5, "loss 40%"))},
		{Packets: 100, Size: 1000, Paths: over(1, "loss 15%"), RestartEvery: 50},
		{Packets: 100, Size: 1000, Paths: over(2, "loss 15% delay 5ms"), Period: 4 * ms, Spread: spread.Setting{Periods: 4}, Wait: 5 * time.Second},
	} {
		t.Run(config.Command(), func(t *testing.T) {
			t.Parallel()
			sockets := soak(t, config)
			config.Virtual = true
			virtual := soak(t, config)
			if sockets.Delivered != virtual.Delivered || virtual.Delivered != virtual.Recoverable || virtual.Lost == 0 || virtual.Lost > virtual.Sent/2 ||
				!reflect.DeepEqual(sockets.Links[0].Bursts, virtual.Links[0].Bursts) || sockets.KernelDrops != 0 {
				t.Errorf("%v\n%v", sockets, virtual)
			}
			config.Seed++
			if reflect.DeepEqual(soak(t, config).Links, virtual.Links) {
				t.Error("another seed does the same damage")
			}
		})
	}
}

func TestEveryRecoverablePacketComes(t *testing.T) {
	for _, config := range []Config{
		{Paths: over(2, "loss gemodel 0.3% 30% 80% 0.2% outage 150ms random 5s duplicate 0.05% delay 45ms 20ms")},
		{Paths: over(3, "preset satellite loss 10%"), Spread: spread.Setting{Time: 200 * ms}},
		{Paths: over(2, "loss 10% ber 5e-4")},
		{Paths: over(2, "loss 10% delay 300ms 250ms duplicate 10%"), Wait: 100 * ms},
		{Paths: over(2, "rate 520kbit limit 50")},
		{Paths: over(2, "loss 15% delay 50ms 40ms"), RestartEvery: 100},
		{Paths: slices.Concat(over(2, "loss 30% outage 10s at 5s"), over(5, "loss 40% delay 100ms")), RestartEvery: 500},
		{Paths: slices.Concat(over(0, "loss 30%"), over(0, "loss 40% reorder 10% 50ms")), MTU: 500},
	} {
		config.Packets, config.Size, config.Virtual = 1500, 1200, true
		if r := soak(t, config); r.Lost == 0 || r.Delivered+r.Late != r.Recoverable || r.Recoverable < r.Sent/4 {
			t.Error(r)
		}
	}
}

func TestCountsOfAKnownPattern(t *testing.T) {
	// Each packet has 11 fragments, and survives the loss of 2.
	r := soak(t, Config{Packets: 5, Size: 5084, Paths: over(2, "drop 12,23-24,34-36 delay 7ms"), Virtual: true})
	if r.Datagrams != 55 || r.DatagramsLost != 6 || r.Recoverable != 4 || r.Repaired != 2 || r.Lost != 1 {
		t.Error(r)
	}
	bursts := []report.Bucket{{From: 1, To: 1, Count: 1}, {From: 2, To: 2, Count: 1}, {From: 3, To: 3, Count: 1}}
	var headroom []uint64
	for _, bucket := range r.Headroom {
		headroom = append(headroom, bucket.Count)
	}
	// A fragment holds up to 23 bytes of a codeword. The last packet waits for the lost one.
	if !slices.Equal(r.Links[0].Bursts, bursts) || !slices.Equal(headroom, []uint64{1, 1, 0, 0, 0, 1, 0, 0, 0, 2}) ||
		r.Delay[1].Milliseconds != 7 || r.Delay[len(r.Delay)-1].Milliseconds != 257 {
		t.Errorf("%+v\n%v\n%+v", r.Links, headroom, r.Delay)
	}
}

// faulty is a receiver that does something to the twentieth packet.
type faulty struct {
	ends
	fault func(d delivery) (now, afterNext []delivery)
	count int
	held  []delivery
	// The kernel drops a datagram at the receiver with delivery overflowAt, and atLink before the link.
	overflowAt int
	atLink     uint64
}

func (f *faulty) collect(dst []delivery) []delivery {
	for _, d := range f.ends.collect(nil) {
		f.count++
		if f.count == 20 {
			var now []delivery
			now, f.held = f.fault(d)
			dst = append(dst, now...)
		} else {
			dst, f.held = append(append(dst, d), f.held...), nil
		}
	}
	return dst
}

func (f *faulty) overflows() uint64 {
	if f.overflowAt > 0 && f.count >= f.overflowAt {
		return 1
	}
	return 0
}

func (f *faulty) close() (uint64, error) {
	_, err := f.ends.close()
	return f.atLink, err
}

func TestVerdictFailsForAFaultyReceiver(t *testing.T) {
	pass := func(d delivery) (_, _ []delivery) { return []delivery{d}, nil }
	drop := func(delivery) (_, _ []delivery) { return nil, nil }
	for name, c := range map[string]struct {
		faulty
		packets int64
		maxLoss float64
		reason  string
	}{
		"right":           {faulty{fault: pass}, 40, 0.025, ""},
		"past the limit":  {faulty{fault: pass}, 40, 0.024, "--max-loss"},
		"drops":           {faulty{fault: drop}, 40, 1, "not delivered: 1"},
		"drops the last":  {faulty{fault: drop}, 21, 1, "not delivered: 1"},
		"kernel drops":    {faulty{fault: drop, overflowAt: 20}, 40, 1, ""},
		"drops elsewhere": {faulty{fault: drop, atLink: 1}, 40, 1, "not delivered: 1"},
		"corrupts":        {faulty{fault: func(d delivery) (_, _ []delivery) { d.bytes[500] ^= 1; return pass(d) }}, 40, 1, "wrong bytes"},
		"truncates":       {faulty{fault: func(d delivery) (_, _ []delivery) { d.bytes = d.bytes[:999]; return pass(d) }}, 40, 1, "wrong bytes"},
		"repeats":         {faulty{fault: func(d delivery) (_, _ []delivery) { return []delivery{d}, []delivery{d} }}, 40, 1, "twice: 1"},
		"reorders":        {faulty{fault: func(d delivery) (_, _ []delivery) { return nil, []delivery{d} }}, 40, 1, "out of order: 1"},
	} {
		for _, virtual := range []bool{true, false} {
			config := Config{Packets: c.packets, Size: 1000, Paths: over(0, "drop 5"), MaxLoss: c.maxLoss, Virtual: virtual}
			receiver := c.faulty
			receiver.ends = newVirtual(config)
			if !virtual {
				receiver.ends = testenv.Must(openLoopback(config))
			}
			r := testenv.Must(testenv.Must(New(config)).runWith(t.Context(), &receiver))
			if r.Passed() != (c.reason == "") || !strings.Contains(r.Reason, c.reason) || strings.Contains(r.String(), "Repeat it with: dcp-soak") == r.Passed() {
				t.Errorf("%s:\n%v", name, r)
			}
		}
	}
}

func TestKernelDropsExcuseOnlyPacketsOfTheirTime(t *testing.T) {
	for overflowAt, excused := range map[int]uint64{3: 0, 20: 1, 39: 0} {
		config := Config{Packets: 40, Size: 1000, Paths: over(0, ""), MaxLoss: 1, Virtual: true}
		receiver := &faulty{ends: newVirtual(config), fault: func(delivery) (_, _ []delivery) { return nil, nil }, overflowAt: overflowAt}
		r := testenv.Must(testenv.Must(New(config)).runWith(t.Context(), receiver))
		if r.Excused != excused || r.Missed != 1-excused || r.Passed() != (excused == 1) || strings.Contains(r.String(), "every recoverable") {
			t.Errorf("a drop at %d:\n%v", overflowAt, r)
		}
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	r := soak(t, Config{Packets: testenv.Size[int64](20_000, 100_000), Size: 100, Paths: over(1, "loss 10% delay 20ms 10ms"), Virtual: true})
	least := func(intervals []report.Interval) uint64 {
		return slices.MinFunc(intervals, func(a, b report.Interval) int { return int(int64(a.HeapBytes) - int64(b.HeapBytes)) }).HeapBytes
	}
	quarter := len(r.Timeline) / 4
	if early, late := least(r.Timeline[quarter:2*quarter]), least(r.Timeline[3*quarter:]); late > early+512<<10 || r.Delivered != r.Recoverable {
		t.Errorf("the heap goes from %d to %d\n%v", early, late, r)
	}
}

func TestResend(t *testing.T) {
	config := Config{Packets: testenv.Size[int64](20_000, 100_000), Size: 1000, Paths: over(0, "loss 20% delay 25ms"), Wait: time.Second, Resend: true, Virtual: true}
	if r := soak(t, config); r.Lost != 0 || r.Resend.Extra > 0.35 || r.Resend.Extra < 0.24 || r.Links[1].Lost < r.Links[1].Datagrams/6 {
		t.Error(r)
	}
	config.Packets, config.Paths = 2000, over(0, "outage 300ms every 10s delay 25ms")
	if r := soak(t, config); r.Lost != 0 || r.DatagramsLost < 48 {
		t.Error(r)
	}
}

func TestResendOnLoopback(t *testing.T) {
	t.Parallel()
	r := soak(t, Config{Packets: 100, Size: 2000, Period: 5 * ms, Paths: over(0, "loss 15% drop 1-2 delay 5ms"), Wait: time.Second, Resend: true})
	if r.Lost != 0 || r.Resend.Fragments < 20 {
		t.Error(r)
	}
}

func TestTimeInWhichTheProcessIsStoppedIsNoLoss(t *testing.T) {
	t.Parallel()
	r := &relay{watch: &stopwatch{}, stream: make(chan fragment, 1)}
	time.AfterFunc(3*tick, func() { r.stream <- fragment{} })
	if _, ok := r.next(ms); !ok {
		t.Error("the relay gives up while its watch stands still")
	}
	go r.watch.run(t.Context().Done())
	if _, ok := r.next(ms); ok {
		t.Error("a fragment comes from nowhere")
	}
}

func TestInterruptEndsTheSendersDowntime(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 200*ms)
	defer cancel()
	config := Config{Packets: 20, Size: 100, Paths: over(0, ""), RestartEvery: 10, Wait: time.Minute, MaxLoss: 1}
	if r := testenv.Must(testenv.Must(New(config)).Run(ctx)); r.Verdict != "unproven" || !r.Interrupted || r.Sent > 10 {
		t.Error(r)
	}
}

func TestInterruptedSoakReports(t *testing.T) {
	for _, config := range []Config{{Virtual: true}, {}, {Period: ms}} {
		config.Packets, config.Size, config.Paths, config.MaxLoss = 1e9, 100, over(1, "loss 10%"), 1
		s := testenv.Must(New(config))
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			for s.counted.Load() == 0 && ctx.Err() == nil {
				time.Sleep(ms)
			}
			cancel()
		}()
		if r := testenv.Must(s.Run(ctx)); r.Verdict != "unproven" || !r.Interrupted || r.Sent == 0 || r.Delivered != r.Recoverable {
			t.Error(r)
		}
	}
}
