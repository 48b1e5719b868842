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
	n, err := Size(text)
	if err != nil || n < int64(low) || n > int64(high) {
		return 0, fmt.Errorf("%q is not a size from %d to %d bytes (K and M may follow a whole number)", text, low, high)
	}
	return int(n), nil
}

// Size is Bytes without limits, for files. G and T go on in powers of 1024.
func Size(text string) (int64, error) {
	digits := strings.TrimRight(clean(text), "kmgtib ")
	unit := strings.TrimSpace(clean(text)[len(digits):])
	shift, known := map[string]int{"": 0, "k": 10, "ki": 10, "m": 20, "mi": 20, "g": 30, "gi": 30, "t": 40, "ti": 40}[strings.TrimSuffix(unit, "b")]
	n, err := Int(digits, 0, math.MaxInt64>>shift)
	if err != nil || !known {
		return 0, fmt.Errorf("%q is not a size in bytes (K, M, G and T may follow a whole number)", text)
	}
	return n << shift, nil
}

// Duration reads a time such as 250ms, 1h30m or 7d. A bare number is refused, since
// tools disagree on whether it is seconds or milliseconds.
func Duration(text string) (time.Duration, error) {
	const day, maxDays = 24 * time.Hour, 100_000
	rest := strings.ReplaceAll(clean(text), " ", "")
	var days time.Duration
	if digits, after, found := strings.Cut(rest, "d"); found {
		if n, err := strconv.ParseUint(digits, 10, 32); err == nil && n <= maxDays {
			days, rest = time.Duration(n)*day, "0s"+after
		}
	}
	d, err := time.ParseDuration(rest)
	d += days
	if err != nil || d < days && days != 0 {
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
