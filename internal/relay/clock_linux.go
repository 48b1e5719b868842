package relay

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/monitor/report"
)

// readClock returns what the time daemon has told the kernel, or nil if the
// kernel will not say.
func readClock() *report.Clock {
	var t unix.Timex // no mode is set, so nothing changes
	if _, err := unix.Adjtimex(&t); err != nil {
		return nil
	}
	return clockOf(t)
}

func clockOf(t unix.Timex) *report.Clock {
	unit := time.Microsecond
	if t.Status&unix.STA_NANO != 0 {
		unit = time.Nanosecond
	}
	offset := (time.Duration(t.Offset) * unit).Abs()
	// linuxptp sets only the greatest error, and leaves the estimate at its 16 s.
	estimate := time.Duration(min(t.Esterror, t.Maxerror)) * time.Microsecond
	return &report.Clock{Synchronised: t.Status&unix.STA_UNSYNC == 0, ErrorSeconds: seconds(max(offset, estimate))}
}
