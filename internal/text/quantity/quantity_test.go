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
		if p, err := Percent(text); err == nil && (p < 0 || p > 1) {
			t.Fatalf("Percent gave %v", p)
		}
	})
}

func TestDaysAndLargeSizes(t *testing.T) {
	for text, want := range map[string]time.Duration{"7d": 168 * time.Hour, "1D 1h30m": 1530 * time.Minute, "d": 0, "1d5": 0, "1d-1h": 0, "-1d": 0, "999999d": 0} {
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
