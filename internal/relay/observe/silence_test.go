package observe

import (
	"testing"
	"time"
)

func TestOnlyADeadFeedHasASilence(t *testing.T) {
	at := func(second float64) time.Time { return time.Unix(1e9, int64(second*1e9)) }
	for name, c := range map[string]struct {
		arrivals []float64
		want     time.Duration
	}{
		"steady":        {[]float64{1, 2, 3, 4, 5, 6, 7, 8, 9}, 0},
		"slow":          {[]float64{0, 4, 8}, 0},
		"dies":          {[]float64{0, 0.5, 1}, 9 * time.Second},
		"starts late":   {[]float64{9, 9.5, 10}, 9 * time.Second},
		"pauses":        {[]float64{0, 0.5, 1, 9, 9.5, 10}, 8 * time.Second},
		"a lone packet": {[]float64{3}, 7 * time.Second},
	} {
		var s silences
		for _, second := range c.arrivals {
			s.add(at(second))
		}
		if got := s.dead(at(0), at(10)); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
