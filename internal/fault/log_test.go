package fault

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A diary keeps log lines, each with its time since the start.
type diary struct {
	slog.Handler
	start time.Time
	mu    sync.Mutex
	lines []string
}

func (*diary) Enabled(context.Context, slog.Level) bool { return true }

func (d *diary) Handle(_ context.Context, r slog.Record) error {
	line := fmt.Sprint(r.Time.Sub(d.start), " ", r.Message)
	r.Attrs(func(a slog.Attr) bool { line += " " + a.String(); return true })
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, line)
	return nil
}

func expectLines(t *testing.T, body func(*slog.Logger), want ...string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		d := &diary{start: time.Now()}
		body(slog.New(d))
		time.Sleep(time.Hour)
		d.mu.Lock()
		defer d.mu.Unlock()
		if !slices.Equal(d.lines, want) {
			t.Errorf("got %q\nwant %q", d.lines, want)
		}
	})
}

func TestLastingFaultLogsItsStartTotalsAndEnd(t *testing.T) {
	expectLines(t, func(log *slog.Logger) {
		l := NewLasting(log, "dropping packets")
		for n := range 30 {
			l.Add(2, func() string { return fmt.Sprint("reason ", n) })
			time.Sleep(3 * time.Second)
		}
	},
		"0s dropping packets: reason 0",
		"10s still dropping packets: reason 3 count=8 for=10s",
		"1m10s still dropping packets: reason 23 count=48 for=1m10s",
		"1m37s no longer dropping packets count=60 for=1m27s")
}

func TestBrokenStateLastsUntilItsEnd(t *testing.T) {
	expectLines(t, func(log *slog.Logger) {
		l := NewLasting(log, "unable to connect")
		l.End()
		l.Begin("refused")
		time.Sleep(30 * time.Second)
		l.End()
		time.Sleep(time.Minute)
		l.Begin("")
		l.Close()
		l.Begin("")
	},
		"0s unable to connect: refused",
		"10s still unable to connect: refused count=1 for=10s",
		"30s no longer unable to connect count=1 for=30s",
		"1m30s unable to connect")
}

func TestFlappingFaultIsOneSpell(t *testing.T) {
	expectLines(t, func(log *slog.Logger) {
		l := NewLasting(log, "down")
		for range 100 {
			l.Begin("")
			time.Sleep(50 * time.Millisecond)
			l.End()
			time.Sleep(250 * time.Millisecond)
		}
	},
		"0s down", "50ms no longer down count=1 for=100ms",
		"300ms down", "10.5s still down count=35 for=10.2s", "39.75s no longer down count=99 for=29.5s")
}

func TestARelapseThatIsOverIsNotCalledStill(t *testing.T) {
	expectLines(t, func(log *slog.Logger) {
		l := NewLasting(log, "down")
		l.Begin("")
		l.End()
		for range 3 {
			l.Begin("")
			time.Sleep(time.Second)
		}
		l.End()
	},
		"0s down", "0s no longer down count=1 for=0s", "0s down", "13s no longer down count=3 for=3s")
}

func TestLogCountsEveryFaultAndLogsFew(t *testing.T) {
	counts := map[string]uint64{}
	expectLines(t, func(log *slog.Logger) {
		l := NewLog(log)
		l.Add(AFCRC, func() string { return "" })
		for range 1000 {
			l.Add(NotDCP, func() string { return "at byte 12" })
		}
		l.AddTo(counts)
	},
		"0s skipped an AF packet with a bad CRC",
		"0s skipped bytes that are not DCP, at byte 12",
		"10s no longer skipping bytes that are not DCP count=1000 for=0s")
	if counts["af_crc"] != 1 || counts["not_dcp"] != 1000 {
		t.Error(counts)
	}
}
