package spread_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

func TestReceiverNeedsNoSettingForALongSpread(t *testing.T) {
	for _, l := range []link{{2, 600, 24 * ms, "1s"}, {2, 600, 24 * ms, "2s"}, {3, 600, 100 * ms, "4s"}, {1, 600, 400 * ms, "10s"}} {
		t.Run(fmt.Sprint(l), func(t *testing.T) {
			effect := l.predict()
			packets, sent := l.send(3*effect.Delay + time.Second)
			repaired := 0
			for _, d := range receive(t, packets, sent, func(departure) bool { return false }) {
				if d.Outcome.Repaired() {
					repaired++
				}
			}
			if repaired > 0 {
				t.Errorf("on a clean link, %d of %d packets count as repaired", repaired, len(packets))
			}

			from := 3 * effect.Delay / 2
			got := receive(t, packets, sent, func(d departure) bool { return d.at >= from && d.at < from+effect.Outage })
			if len(got) != len(packets) {
				t.Errorf("an outage of %v: %d of %d packets", effect.Outage, len(got), len(packets))
			}

			// Each packet loses a run of fragments that its FEC covers.
			rng, left := testenv.Rand(1), map[uint64]int{}
			for n := range packets {
				left[uint64(n)] = rng.IntN(effect.Fragments + 1)
			}
			got = receive(t, packets, sent, func(d departure) bool { left[d.Packet]--; return left[d.Packet] >= 0 })
			if len(got) != len(packets) {
				t.Errorf("scattered loss: %d of %d packets", len(got), len(packets))
			}
		})
	}
}
