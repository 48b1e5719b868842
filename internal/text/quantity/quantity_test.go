package quantity

import (
	"testing"
	"time"
)

func TestAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]int{"010": 10, " 4k\r": 4096, "4 KiB": 4096, "2M": 2 << 20, "1mb": 1 << 20, "7B": 7} {
		if got, err := Bytes(text, 1, 1<<30); got != want || err != nil {
			t.Errorf("Bytes(%q) = %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "k", "0", "-1", "1.5M", "1,400", "0x10", "4kk", "4G", "2000M"} {
		if got, err := Bytes(text, 1, 1<<30); err == nil {
			t.Errorf("Bytes(%q) = %d", text, got)
		}
	}
	if got, err := Duration("250 MS"); got != 250*time.Millisecond || err != nil {
		t.Errorf("Duration = %v, %v", got, err)
	}
	if got, err := Percent("12.5 %"); got != 0.125 || err != nil {
		t.Errorf("Percent = %v, %v", got, err)
	}
	for _, text := range []string{"0.5", "101%", "NaN%", "2,5%"} {
		if got, err := Percent(text); err == nil {
			t.Errorf("Percent(%q) = %v", text, got)
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("4 KiB")
	f.Add("5%")
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := Bytes(text, 5, 5000); err == nil && (n < 5 || n > 5000) {
			t.Fatalf("Bytes gave %d", n)
		}
		_, _ = Time(text)
		if d, err := Duration(text); err == nil {
			if again, _ := Duration(d.String()); again != d {
				t.Fatalf("%v came back as %v", d, again)
			}
		}
		if p, err := Percent(text); err == nil && (p < 0 || p > 1) {
			t.Fatalf("Percent gave %v", p)
		}
	})
}

func TestDaysAndLargeSizes(t *testing.T) {
	for text, want := range map[string]time.Duration{"7d": 168 * time.Hour, "1D 1h30m": 1530 * time.Minute, "d": 0, "1d5": 0, "1d-1h": 0, "-1d": -24 * time.Hour, "999999d": 0} {
		if got, err := Duration(text); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]int64{"50G": 50 << 30, "2 TiB": 2 << 40, "9999999999T": 0, "1gg": 0, "1.5G": 0} {
		if got, err := Size(text); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestDurationsAsPeopleWriteThem(t *testing.T) {
	for want, texts := range map[time.Duration][]string{
		10 * time.Minute:        {"10m", "10min", "10 Min", "10\u00a0minutes", "600 sec", "+10m", "0h 10m 0s"},
		14 * day:                {"2w", "2 weeks", "1 week 7d"},
		36 * time.Hour:          {"1.5d", "1 day 12 hours", "36hr"},
		-500 * time.Millisecond: {"-500ms", "\u2212500ms", "\u2013500\u202fms", "\u2011 0.5 s", "\u2014500000µs"},
	} {
		for _, text := range texts {
			if got, err := Duration(text); got != want || err != nil {
				t.Errorf("%q: %v, %v", text, got, err)
			}
		}
		if got, err := Duration(want.String()); got != want || err != nil {
			t.Errorf("%v came back as %v, %v", want, got, err)
		}
	}
	for _, text := range []string{"", "-", "10", "10mb", "1 0s", "--1s", "1.2.3s", "2562047h 1d"} {
		if got, err := Duration(text); err == nil {
			t.Errorf("%q: %v", text, got)
		}
	}
}

func TestEveryTimeThatDCPWritesIsRead(t *testing.T) {
	at := time.Date(2026, 1, 31, 14, 32, 5, 123456789, time.UTC)
	for layout, step := range map[string]time.Duration{
		time.RFC3339Nano: 1, "2006-01-02T15:04:05.000Z": time.Millisecond, "2006-01-02T15:04Z": time.Minute, time.DateTime: time.Second,
		"20060102T150405Z": time.Second, "20060102-150405": time.Second, "20060102-15": time.Hour, "20060102_1504": time.Minute,
		"20060102": day, time.DateOnly: day, "2006\u201301\u201302 15:04 UTC": time.Minute,
	} {
		if got, ok := Time(at.Format(layout)); !ok || !got.Equal(at.Truncate(step)) {
			t.Errorf("%s: %v", at.Format(layout), got)
		}
	}
	if got, _ := Time("2026-01-31 13:32 \u221201:00"); !got.Equal(at.Truncate(time.Minute)) {
		t.Error(got)
	}
	for _, text := range []string{"1432", "31.01.2026", "20260231", "1969-12-31"} {
		if got, ok := Time(text); ok {
			t.Errorf("%q: %v", text, got)
		}
	}
}
