package timer_test

import (
	"math"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/link/timer"
	"github.com/dcp/dcp/internal/testenv"
)

func TestOnlyTheLastTimeCountsAndIsNeverEarly(t *testing.T) {
	for _, inRuntime := range []bool{false, true} {
		calls := make(chan time.Time, 8)
		clock := timer.New(inRuntime, func() { calls <- time.Now() })
		for _, d := range []time.Duration{3 * time.Millisecond, 0, -time.Second, time.Microsecond} {
			clock.Reset(math.MaxInt64)
			set := time.Now()
			clock.Reset(d)
			select {
			case at := <-calls:
				if at.Sub(set) < d {
					t.Errorf("set to %v, it called after %v", d, at.Sub(set))
				}
			case <-time.After(testenv.Patience):
				t.Fatalf("set to %v, it never called", d)
			}
		}
		clock.Close()
	}
}

func TestFollowsAFakeClockUntilClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := make(chan struct{}, 8)
		clock := timer.New(true, func() { calls <- struct{}{} })
		clock.Reset(time.Hour)
		time.Sleep(2 * time.Hour)
		clock.Reset(time.Hour)
		clock.Close()
		clock.Reset(0)
		time.Sleep(2 * time.Hour)
		if len(calls) != 1 {
			t.Errorf("%d calls", len(calls))
		}
	})
}

func TestHoldsADescriptorOnlyFromTheFirstResetUntilClosed(t *testing.T) {
	open := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Skip("only Linux has timers in the kernel")
		}
		return len(entries)
	}
	before, closed := open(), make(chan struct{})
	var clock *timer.Timer
	clock = timer.New(false, func() { clock.Close(); close(closed) })
	idle := open()
	clock.Reset(time.Hour)
	set := open()
	clock.Reset(0)
	<-closed
	if after := open(); idle != before || set != before+1 || after != before {
		t.Errorf("%d descriptors before, %d idle, %d set and %d after", before, idle, set, after)
	}
}
