package spread_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/send/spread"
)

const ms = time.Millisecond

var epoch = time.Unix(1e9, 0)

func TestParse(t *testing.T) {
	for text, want := range map[string]spread.Setting{
		"200ms": {Time: 200 * ms}, " 1.5 S\r\n": {Time: 1500 * ms}, "10s": {Time: spread.MaxSpan},
		"4": {Periods: 4}, "0.5": {Periods: 0.5}, "95%": {Periods: 0.95}, "400 %": {Periods: 4}, "0": {}, "0s": {},
	} {
		if got, err := spread.Parse(text); got != want || err != nil {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "%", "-1", "-1s", "11s", "1001", "1,5", "nan", "5ms%", "on"} {
		if got, err := spread.Parse(text); err == nil {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"200ms", "4", "95%", "1e-9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		setting, err := spread.Parse(text)
		if err != nil {
			return
		}
		again, err := spread.Parse(setting.String())
		if span := setting.Span(time.Hour); again != setting || err != nil || span < 0 || span > spread.MaxSpan {
			t.Fatalf("%+v came back as %+v (%v), and spans %v", setting, again, err, span)
		}
	})
}

type departure struct {
	spread.Fragment
	at time.Duration
}

// runUntil wakes at every deadline up to end.
func runUntil(s *spread.Spreader, end time.Duration) (sent []departure) {
	for due, ok := s.Deadline(); ok && due.Sub(epoch) <= end; due, ok = s.Deadline() {
		for _, f := range s.Due(nil, due) {
			sent = append(sent, departure{f, due.Sub(epoch)})
		}
	}
	return sent
}

func TestFragmentsOfSeveralPacketsInterleaveEvenly(t *testing.T) {
	s := spread.New(spread.Setting{Periods: 2})
	s.Add(epoch, []byte("aabbc"), 2, 30*ms)
	sent := runUntil(s, 30*ms)
	s.Add(epoch.Add(30*ms), []byte("XXYYZZ"), 2, 30*ms)
	if packets, bytes := s.Held(); packets != 2 || bytes != 9 {
		t.Errorf("it holds %d packets and %d bytes", packets, bytes)
	}
	var got []string
	for _, d := range append(sent, runUntil(s, time.Hour)...) {
		got = append(got, d.at.String()+" "+string(d.Bytes)+map[bool]string{true: "."}[d.Last])
	}
	if want := []string{"20ms aa", "40ms bb", "50ms XX", "60ms c.", "70ms YY", "90ms ZZ."}; !slices.Equal(got, want) {
		t.Fatalf("got %q", got)
	}
}

func TestPeriodIsMeasuredAcrossAPause(t *testing.T) {
	s, now := spread.New(spread.Setting{Periods: 0.5}), time.Duration(0)
	for n := range 100 {
		now += 10 * ms
		if n == 50 {
			now += time.Minute
		}
		s.Add(epoch.Add(now), []byte("ab"), 1, 0)
		if sent := runUntil(s, now+time.Hour); n > 0 && sent[1].at != now+5*ms {
			t.Fatalf("packet %d took %v", n, sent[1].at-now)
		}
	}
}

func TestPacketsEndInOrderWhenThePeriodShrinks(t *testing.T) {
	s := spread.New(spread.Setting{Periods: 4})
	s.Add(epoch, []byte("abcd"), 1, 400*ms)
	s.Add(epoch.Add(100*ms), []byte("x"), 0, 100*ms)
	if sent := runUntil(s, time.Hour); string(sent[4].Bytes) != "x" || sent[4].at != 1600*ms {
		t.Fatalf("%+v", sent)
	}
}

// An idle Go process sleeps no less than a millisecond.
func TestCoarseWakingHoldsTenThousandFragmentsASecond(t *testing.T) {
	s, sent := spread.New(spread.Setting{Time: time.Second}), 0
	s.Add(epoch, make([]byte, 10_000), 1, 0)
	for now := time.Duration(0); now <= time.Second; now += 1100 * time.Microsecond {
		sent += len(s.Due(nil, epoch.Add(now)))
		if sent != int(now/(100*time.Microsecond)) {
			t.Fatalf("%d fragments after %v", sent, now)
		}
	}
}

func TestStallIsMadeUpAtTwiceTheRate(t *testing.T) {
	s := spread.New(spread.Setting{Time: time.Second})
	s.Add(epoch, make([]byte, 100), 1, 0)
	if burst := s.Due(nil, epoch.Add(210*ms)); len(burst) != 1 {
		t.Fatalf("%d fragments at once", len(burst))
	}
	sent := runUntil(s, time.Hour)
	if sent[0].at != 215*ms || sent[39].at != 410*ms || sent[40].at != 420*ms || sent[98].at != time.Second {
		t.Fatalf("%+v", sent)
	}
}

func TestFullAndFlush(t *testing.T) {
	for size, want := range map[int]int{1: 8192, 1 << 20: 16} {
		s, added := spread.New(spread.Setting{Time: time.Second}), 0
		for fragments := make([]byte, size); !s.Full(); added++ {
			s.Add(epoch, fragments, 0, 0)
		}
		if flushed := len(s.Flush(nil)); added != want || flushed != want || s.Full() {
			t.Errorf("%d added, %d flushed", added, flushed)
		}
	}
}
