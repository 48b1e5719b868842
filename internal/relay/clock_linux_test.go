package relay

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestTheClocksErrorUnderEachDaemon(t *testing.T) {
	for want, record := range map[float64]unix.Timex{
		0.0005: {Maxerror: 500, Esterror: 16_000_000}, // linuxptp
		0.002:  {Maxerror: 90_000, Esterror: 2000},    // chrony
		16:     {Maxerror: 16_000_000, Esterror: 16_000_000},
	} {
		if got := clockOf(record).ErrorSeconds; got != want {
			t.Errorf("got %g s, want %g", got, want)
		}
	}
}
