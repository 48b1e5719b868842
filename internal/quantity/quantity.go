// Package quantity reads numbers as people type them in flags and addresses.
// They are always decimal, so 010 is ten.
package quantity

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

func clean(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

// Int reads a whole number from low to high.
func Int(text string, low, high int64) (int64, error) {
	n, err := strconv.ParseInt(clean(text), 10, 64)
	if err != nil || n < low || n > high {
		if high == math.MaxInt64 {
			return 0, fmt.Errorf("%q is not a whole number of %d or more", text, low)
		}
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, low, high)
	}
	return n, nil
}

// Float reads a number from low to high.
func Float(text string, low, high float64) (float64, error) {
	x, err := strconv.ParseFloat(clean(text), 64)
	if err != nil || math.IsNaN(x) || x < low || x > high {
		return 0, fmt.Errorf("%q is not a number from %v to %.0f, with a point for decimals", text, low, high)
	}
	return x, nil
}

// Bytes reads a size from low to high. K, KB and KiB all stand for 1024, and M,
// MB and MiB for 1024².
func Bytes(text string, low, high int) (int, error) {
	digits := strings.TrimRight(clean(text), "kmib ")
	factor := map[string]int64{"": 1, "b": 1, "k": 1 << 10, "kb": 1 << 10, "kib": 1 << 10, "m": 1 << 20, "mb": 1 << 20, "mib": 1 << 20}[strings.TrimSpace(clean(text)[len(digits):])]
	n, err := Int(digits, 0, int64(high))
	if n *= factor; err != nil || factor == 0 || n < int64(low) || n > int64(high) {
		return 0, fmt.Errorf("%q is not a size from %d to %d bytes (K and M may follow a whole number)", text, low, high)
	}
	return int(n), nil
}

// Duration reads a time such as 250ms or 1h30m. A bare number is refused, since
// tools disagree on whether it is seconds or milliseconds.
func Duration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(clean(text), " ", ""))
	if err != nil {
		return 0, fmt.Errorf("%q is not a duration with a unit, such as 250ms, 10s or 1h30m", text)
	}
	return d, nil
}

// Percent reads "5%" as 0.05. The sign is required, since 0.5 could mean either.
func Percent(text string) (float64, error) {
	digits, found := strings.CutSuffix(clean(text), "%")
	x, err := Float(digits, 0, 100)
	if err != nil || !found && x != 0 {
		return 0, fmt.Errorf("%q is not a percentage from 0%% to 100%%, such as 2.5%%", text)
	}
	return x / 100, nil
}
