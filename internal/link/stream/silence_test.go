package stream

import (
	"slices"
	"testing"
	"time"
)

func TestSilenceTimeoutSuitsTheFramePeriod(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		pauses []time.Duration
		want   time.Duration
	}{
		"too few frames":          {[]time.Duration{24 * ms}, 10 * time.Second},
		"DAB":                     {[]time.Duration{24 * ms, 24 * ms}, 3120 * ms},
		"DRM in many reads":       {slices.Repeat(append([]time.Duration{400 * ms}, slices.Repeat([]time.Duration{ms}, 30)...), 3), 5 * time.Second},
		"DAB after an outage":     {[]time.Duration{24 * ms, 24 * ms, time.Hour}, 3120 * ms},
		"slower than the default": {[]time.Duration{20 * time.Second, 20 * time.Second}, 103 * time.Second},
		"outages long past":       {append([]time.Duration{time.Hour, time.Hour}, slices.Repeat([]time.Duration{100 * ms}, 16)...), 3500 * ms},
	} {
		var r periodEstimate
		now := time.Unix(1e9, 0)
		r.heard(now)
		for _, pause := range c.pauses {
			r.waiting(now)
			now = now.Add(pause)
			r.heard(now)
		}
		if got := r.timeout(); got != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
