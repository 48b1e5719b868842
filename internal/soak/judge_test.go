package soak

import (
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestVerdict(t *testing.T) {
	const corrupt = -1
	for name, c := range map[string]struct {
		delivered []int64
		maxLoss   float64
		reason    string
	}{
		"right":          {[]int64{0, 1, 3}, 0.25, ""},
		"dropped":        {[]int64{0, 3}, 1, "not delivered"},
		"dropped last":   {[]int64{0, 1}, 1, "not delivered"},
		"corrupted":      {[]int64{0, corrupt, 3}, 1, "wrong bytes"},
		"never sent":     {[]int64{0, 1, 3, 4}, 1, "wrong bytes"},
		"repeated":       {[]int64{0, 1, 1, 3}, 1, "twice"},
		"reordered":      {[]int64{1, 0, 3}, 1, "out of order"},
		"past the limit": {[]int64{0, 1, 3}, 0.24, "--max-loss"},
	} {
		j := &judge{config: Config{Size: 100, MaxLoss: c.maxLoss}}
		for _, recoverable := range []bool{true, true, false, true} {
			j.sent(recoverable)
		}
		for _, n := range c.delivered {
			packet := testenv.Must(j.config.packet(max(n, -n)))
			if n == corrupt {
				packet[50] ^= 1
			}
			j.delivered(uint16(max(n, -n)), packet)
		}
		if r := j.report(4, 0); r.Passed() != (c.reason == "") || !strings.Contains(r.Reason, c.reason) {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

// A packet of 38 bytes is one codeword of 86, so any two of four fragments suffice.
func TestRecoverable(t *testing.T) {
	for pattern := range 16 {
		arrived, count := make([]bool, 4), 0
		for i := range arrived {
			arrived[i] = pattern>>i&1 == 1
			count += pattern >> i & 1
		}
		if recoverable(38, 38, arrived) != (count >= 2) || recoverable(38, 0, arrived) != (count == 4) {
			t.Errorf("wrong for %v", arrived)
		}
	}
}
