package dcp_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

var lateEvening = time.Date(2026, 1, 31, 23, 59, 0, 0, time.UTC)

func tiny(seed uint64, n int) []byte {
	return testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(seed, uint64(n), 60)))
}

func tinyRun(seed uint64, from, to int) (all [][]byte) {
	for n := from; n < to; n++ {
		all = append(all, tiny(seed, n))
	}
	return all
}

// timed makes records that lie step apart.
func timed(start time.Time, step time.Duration, units ...[]byte) (file []byte) {
	for n, unit := range units {
		file = testenv.Must(fio.Record{Unit: unit, Time: start.Add(time.Duration(n) * step)}.Append(file))
	}
	return file
}

type played struct {
	dcp.Packet
	after time.Duration
}

// replay plays up to count packets on a fake clock.
func replay(t *testing.T, config dcp.Replay, count int, paths ...string) (all []played, stats dcp.ReceiverStats) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r, start := newReceiver(t, dcp.ReceiverConfig{Replay: config}, paths...), time.Now()
		for len(all) != count {
			p, err := r.Receive(t.Context())
			if errors.Is(err, io.EOF) {
				break
			}
			testenv.Check(t, err)
			all = append(all, played{p, time.Since(start)})
		}
		stats = r.Stats()
	})
	return all, stats
}

func expectPlayed(t *testing.T, what string, got []played, want [][]byte) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(p played, b []byte) bool { return bytes.Equal(p.Bytes, b) }) {
		t.Errorf("%s: %d packets, want %d, or other ones", what, len(got), len(want))
	}
}

func TestADayPlaysWithoutDrift(t *testing.T) {
	const frames, period = 216_000, 400 * time.Millisecond
	rng, due := testenv.Rand(1), make([]time.Duration, frames+1)
	var file []byte
	for n := range due {
		due[n] = time.Duration(n)*period + time.Duration(min(n, 1)*rng.IntN(3000))*time.Microsecond
		file = append(file, timed(lateEvening.Add(due[n]), 0, tiny(1, n))...)
	}
	path := testenv.File(t, "day.fio", file)
	synctest.Test(t, func(t *testing.T) {
		r, start := newReceiver(t, dcp.ReceiverConfig{Replay: dcp.Replay{Speed: 1}}, path), time.Now()
		for n := range due {
			testenv.Must(r.Receive(t.Context()))
			if time.Since(start) != due[n] {
				t.Fatalf("packet %d comes at %v, want %v", n, time.Since(start), due[n])
			}
			time.Sleep(time.Millisecond) // the work of sending must not add up
		}
	})
}

func TestPausesAndIntervals(t *testing.T) {
	const ms = time.Millisecond
	later := lateEvening.Add(10 * time.Second)
	before, stray := timed(lateEvening, 10*ms, tinyRun(1, 0, 2)...), fragments(pft.Config{FEC: 2}, 2)[0]
	for name, c := range map[string]struct {
		file     []byte
		interval time.Duration
		third    time.Duration
	}{
		"an outage is kept":          {slices.Concat(before, timed(later, 0, tiny(1, 9))), 0, 10 * time.Second},
		"a restart is skipped":       {slices.Concat(before, timed(fio.MarkResumed(later), 0, tiny(1, 9))), 0, 34 * ms},
		"so is one in mid-packet":    {slices.Concat(before, timed(fio.MarkResumed(later), 5*ms, stray, tiny(1, 9))), 0, 34 * ms},
		"lost packets keep the beat": {slices.Concat(tiny(1, 0), tiny(1, 1), tiny(1, 4)), 0, 96 * ms},
		"an interval without times":  {slices.Concat(tiny(1, 0), tiny(1, 1), tiny(1, 4)), 7 * ms, 14 * ms},
		"an interval overrides them": {slices.Concat(before, timed(later, 0, tiny(1, 9))), 7 * ms, 14 * ms},
	} {
		if got, _ := replay(t, dcp.Replay{Speed: 1, Interval: c.interval}, -1, testenv.File(t, "a", c.file)); len(got) != 3 || got[2].after != c.third {
			t.Errorf("%s: the last of %d comes after %v", name, len(got), got[len(got)-1].after)
		}
	}
}

func TestFromAndTo(t *testing.T) {
	// A packet begins each second, and its fragments go on into the next.
	var want [][]byte
	var file []byte
	dir := t.TempDir()
	for n := range 120 {
		start := lateEvening.Add(time.Duration(n) * time.Second)
		want, file = append(want, packet(n)), append(file, timed(start, 60*time.Millisecond, fragments(pft.Config{MTU: 100}, n)...)...)
		if n%10 == 9 {
			testenv.Check(t, os.WriteFile(filepath.Join(dir, start.Format("02-150405.fio")), file, 0o600))
			file = nil
		}
	}
	clock := func(text string) dcp.Moment { return dcp.Moment{Time: testenv.Must(time.Parse("15:04:05Z07", text))} }
	offset := func(seconds float64) dcp.Moment { return dcp.Moment{Offset: time.Duration(seconds * 1e9)} }
	pattern, bare := filepath.Join(dir, "*.fio"), testenv.File(t, "a.af", slices.Concat(want...))
	for _, c := range []struct {
		path        string
		from, to    dcp.Moment
		first, upTo int
	}{
		{pattern, offset(50), offset(70), 50, 70},
		{pattern, offset(50.2), offset(70.2), 51, 71},
		{pattern, dcp.Moment{}, offset(3), 0, 3},
		{pattern, clock("23:59:50Z"), clock("00:00:10Z"), 50, 70},
		{pattern, clock("01:00:50+01"), dcp.Moment{}, 110, 120},
		{pattern, clock("23:30:00Z"), dcp.Moment{Time: lateEvening.Add(5 * time.Second)}, 0, 5},
		{bare, offset(0.24), offset(0.48), 10, 20},
	} {
		got, stats := replay(t, dcp.Replay{From: c.from, To: c.to}, -1, c.path)
		expectPlayed(t, fmt.Sprint(c), got, want[c.first:c.upTo])
		if stats.Lost != 0 || stats.Reassembly.Incomplete != 0 || c.path == pattern && stats.Inputs[0].Units > 60*13 {
			t.Errorf("%v: %+v", c, stats)
		}
	}
	for _, c := range []struct {
		path string
		from dcp.Moment
		want string
	}{{pattern, offset(500), "runs from 2026-01-31T23:59:00.000Z to 2026-02-01T00:00:59"}, {bare, offset(500), "2.856s"}, {bare, clock("12:00:00Z"), "has no times"}} {
		_, err := newReceiver(t, dcp.ReceiverConfig{Replay: dcp.Replay{From: c.from}}, c.path).Receive(t.Context())
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: %v", c, err)
		}
	}
}

func TestSeveralFilesAreOneStream(t *testing.T) {
	const step = 24 * time.Millisecond
	bare := func(units [][]byte) []byte { return slices.Concat(units...) }
	at := func(n int, units [][]byte) []byte {
		return timed(lateEvening.Add(time.Duration(n)*step), step, units...)
	}
	long := tinyRun(1, 0, 70_000)
	second := tinyRun(2, 0, 300)
	holed := slices.Concat(long[:69_000], long[69_500:])
	for name, c := range map[string]struct {
		a, b []byte
		want [][]byte
	}{
		"one after the other":      {at(0, long[:100]), at(100, long[100:200]), long[:200]},
		"whatever their times":     {at(0, long[:100]), at(0, long[100:200]), long[:200]},
		"two runs from SEQ 0":      {at(0, long[:10]), at(0, tinyRun(2, 0, 10)), slices.Concat(long[:10], tinyRun(2, 0, 10))},
		"in the order given":       {bare(long[5000:5100]), bare(long[:100]), slices.Concat(long[5000:5100], long[:100])},
		"behind more than a wrap":  {bare(long), bare(tinyRun(2, 100, 400)), slices.Concat(long, tinyRun(2, 100, 400))},
		"a path that starts late":  {bare(holed), bare(long[68_000:]), long},
		"and is named first":       {bare(long[68_000:]), bare(holed), long},
		"paths across a restart":   {bare(slices.Concat(long[:480], second[20:])), bare(slices.Concat(long[:500], second[:100])), slices.Concat(long[:500], second)},
		"paths with unlike clocks": {slices.Concat(at(0, long[:300]), at(500, long[500:900])), at(90_000, long[200:1000]), long[:1000]},
	} {
		got, stats := replay(t, dcp.Replay{}, -1, testenv.File(t, "a", c.a), testenv.File(t, "b", c.b))
		expectPlayed(t, name, got, c.want)
		if stats.Lost != 0 || stats.Late != 0 {
			t.Errorf("%s: %+v", name, stats)
		}
	}
}

func TestFilesOfTwoMultiplexersMergeByCounter(t *testing.T) {
	var files [2][]byte
	for n := range 600 {
		for i, seq := range []int{n, n + 40_000} {
			if n/100 != 2+2*i {
				files[i] = append(files[i], testenv.Must(gen.Wrap(uint16(seq), mdi.Signal{Seed: uint64(i)}.Frame(uint64(n))))...)
			}
		}
	}
	r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{ByCounter: true}}, testenv.File(t, "a", files[0]), testenv.File(t, "b", files[1]))
	got := testenv.SplitAF(receiveAll(t, r))
	for n, wire := range got {
		if frame, _ := mdi.Inspect(testenv.Must(af.Parse(wire)).Payload); frame.Counter != uint64(n) || len(got) != 600 {
			t.Fatalf("packet %d of %d has the counter %d", n, len(got), frame.Counter)
		}
	}
}

func TestLoopKeepsSEQAndRhythm(t *testing.T) {
	for path, period := range map[string]time.Duration{
		testenv.Vector(t, "dream/bbc-raw-fec2.pft"):                                                                400 * time.Millisecond,
		testenv.File(t, "a.fio", timed(lateEvening, 7*time.Millisecond, packet(0), packet(1), packet(2))):          7 * time.Millisecond,
		testenv.File(t, "one.fio", timed(lateEvening, 0, testenv.Must(gen.Wrap(9, gen.TestPacket(1, 0, 20_000))))): 24 * time.Millisecond,
	} {
		once, _ := replay(t, dcp.Replay{}, -1, path)
		got, stats := replay(t, dcp.Replay{Speed: 1, Loop: true}, 200, path)
		for n, p := range got {
			wire, due := testenv.Must(af.Parse(p.Bytes)), time.Duration(n)*period
			if wire.Seq != once[0].Seq+uint16(n) || p.Seq != wire.Seq || !bytes.Equal(wire.Payload, once[n%len(once)].Payload) || p.after != due || p.Time.Sub(got[0].Time) != due {
				t.Fatalf("%s: packet %d has SEQ %d, and comes after %v", path, n, wire.Seq, p.after)
			}
		}
		if len(got) != 200 || stats.Lost+stats.Duplicate+stats.Restarts+stats.Late != 0 {
			t.Errorf("%s: %+v", path, stats)
		}
	}
}

func TestRestampGivesOneLiveFeed(t *testing.T) {
	signal := func(mode mdi.Mode, frames ...int) string {
		var file []byte
		for _, n := range frames {
			file = append(file, testenv.Must(gen.Wrap(uint16(n), mdi.Signal{Mode: mode, Start: lateEvening}.Frame(uint64(n))))...)
		}
		return testenv.File(t, "a.af", file)
	}
	for _, path := range []string{
		testenv.Vector(t, "odr/large-udp-fec3.pcap"), testenv.Vector(t, "dream/bbc-af-timed.fio"),
		signal(mdi.ModeB, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12), signal(mdi.ModeE, 3, 4, 5, 6, 7, 8, 9),
	} {
		got, _ := replay(t, dcp.Replay{Speed: 1, Loop: true, Restamp: true, Ahead: 2 * time.Second}, 100, path)
		first, _ := mdi.Inspect(got[0].Payload)
		for n, p := range got {
			wire := testenv.Must(af.Parse(p.Bytes))
			frame, _ := mdi.Inspect(wire.Payload)
			placed := testenv.Must(mdi.OnGrid(wire))
			if wire.Seq != got[0].Seq+uint16(n) || frame.Counter != (first.Counter+uint64(n))%frame.CounterModulus || p.after-got[0].after != time.Duration(n)*frame.Period ||
				frame.Time.Sub(p.Time) != 2*time.Second || !bytes.Equal(placed.Payload, wire.Payload) ||
				frame.Protocol == mdi.ProtocolMDI && frame.Phase != n%frame.Cycle {
				t.Fatalf("%s: packet %d after %v: %+v", path, n, p.after, frame)
			}
		}
	}
	_, err := newReceiver(t, dcp.ReceiverConfig{Replay: dcp.Replay{Loop: true, Restamp: true}}, signal(mdi.ModeB, 1, 2, 3, 4)).Receive(t.Context())
	if err == nil || !strings.Contains(err.Error(), "whole super frame") {
		t.Errorf("without a whole super frame: %v", err)
	}
}

func TestEveryVectorCrossesEveryFormatAndBack(t *testing.T) {
	convert := func(from, to string) {
		r, s := newReceiver(t, dcp.ReceiverConfig{}, from), testenv.Must(dcp.NewSender(dcp.SenderConfig{}, to))
		for p, err := r.Receive(t.Context()); !errors.Is(err, io.EOF); p, err = r.Receive(t.Context()) {
			testenv.Check(t, s.Relay(t.Context(), testenv.Must(p, err)))
		}
		testenv.Check(t, s.Close(t.Context()))
	}
	dir := t.TempDir()
	for vector, expected := range testenv.Manifest(t) {
		for _, name := range []string{"%s/a.fio", "%s/a.pcap", "%s/a.af", "jsonl:%s/a.jsonl"} {
			convert(testenv.Vector(t, vector), fmt.Sprintf(name, dir))
			convert(fmt.Sprintf(name, dir), dir+"/back.af")
			if !bytes.Equal(testenv.Must(os.ReadFile(dir+"/back.af")), testenv.ReadVector(t, expected)) {
				t.Errorf("%s has changed on its way through %s", vector, name)
			}
		}
	}
}
