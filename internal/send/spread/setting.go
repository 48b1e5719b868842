// Package spread paces the fragments of each packet over time, so that an outage
// takes a few fragments from many packets rather than all from one. It does no
// I/O, starts no goroutine and reads no clock.
//
// Fragment i of n leaves i/n of the span after its packet came. If a packet can lose m fragments
// in a row, an outage of m/n of the span loses nothing. MDI and EDI state their period. For other
// payloads it is the mean of the last 32 intervals, so the first packet is not spread. After a
// stall of more than 50 ms the sender catches up at twice the rate.
package spread

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// MaxSpan is the longest time over which a packet is spread.
	MaxSpan = 10 * time.Second
	// MaxPeriods is the most frame periods that a Setting can name.
	MaxPeriods = 1000
)

// A Setting is the value of spread=. At most one field is set, and the zero
// value spreads nothing.
type Setting struct {
	Time    time.Duration
	Periods float64
}

// Parse reads a duration (200ms), a number of frame periods (4) or a percentage
// of one (95%).
func Parse(text string) (Setting, error) {
	digits, percent := strings.CutSuffix(quantity.Plain(text), "%")
	perPeriod := 1.0
	if percent {
		perPeriod = 100
	}
	if x, err := quantity.Float(digits, 0, MaxPeriods*perPeriod); err == nil {
		return Setting{Periods: x / perPeriod}, nil
	}
	if d, err := quantity.Duration(text); err == nil && d >= 0 && d <= MaxSpan {
		return Setting{Time: d}, nil
	}
	return Setting{}, fmt.Errorf("%q is not a duration of up to %v (200ms), a number of up to %d frame periods (4 or 1.5) or a percentage of one (95%%)", text, MaxSpan, MaxPeriods)
}

// String returns what Parse reads.
func (s Setting) String() string {
	if s.Time != 0 {
		return s.Time.String()
	}
	return strconv.FormatFloat(s.Periods, 'f', -1, 64)
}

// IsZero reports whether the setting spreads nothing.
func (s Setting) IsZero() bool { return s == Setting{} }

// Span returns the time over which a packet is spread.
func (s Setting) Span(period time.Duration) time.Duration {
	return time.Duration(min(float64(s.Time)+s.Periods*float64(period), float64(MaxSpan)))
}

// An Effect is what a Setting costs and gives for one size of packet.
type Effect struct {
	// Delay is the time from a packet to its last fragment.
	Delay time.Duration
	// Outage is the longest loss of the whole link that loses no packet, wherever
	// it falls, if the link is clean for Delay before and after.
	Outage time.Duration
	// Fragments is how many in a row a packet can lose.
	Fragments int
}

// Predict returns the Effect on AF packets of a size that come once a period.
func Predict(config pft.Config, packetSize int, period time.Duration, setting Setting) (Effect, error) {
	layout, err := config.Layout(packetSize)
	if err != nil {
		return Effect{}, err
	}
	effect := Effect{Delay: setting.Span(period)}
	if config.FEC != pft.NoFEC {
		_, chunk := layout.Chunks()
		effect.Fragments = losable(layout.Count, chunk+rs.ParitySize)
	}
	effect.Outage = share(effect.Delay, effect.Fragments, layout.Count)
	return effect, nil
}

// losable returns how many fragments in a row can be erased from a codeword.
// Its bytes are dealt to the fragments in turn, so some have one more.
func losable(count, wordSize int) (n int) {
	for (n+1)*(wordSize/count)+min(n+1, wordSize%count) <= rs.ParitySize {
		n++
	}
	return n
}

func share(span time.Duration, n, of int) time.Duration {
	return time.Duration(int64(span) * int64(n) / int64(of))
}
