// Package quantity reads numbers as people type them in flags and addresses.
// They are always decimal, so 010 is ten.
package quantity

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// typography undoes what a word processor does to signs and spaces.
var typography = strings.NewReplacer(
	"\u2010", "-", "\u2011", "-", "\u2012", "-", "\u2013", "-", "\u2014", "-", "\u2212", "-", "\ufe63", "-", "\uff0d", "-",
	"\uff0b", "+", "\uff05", "%", "\u00a0", " ", "\u2009", " ", "\u202f", " ", "\u200b", "", "\u2060", "", "\ufeff", "",
)

// Plain returns text in lower case, with the signs and spaces of ASCII, and trimmed.
func Plain(text string) string { return strings.ToLower(strings.TrimSpace(typography.Replace(text))) }

// Int reads a whole number from low to high.
func Int(text string, low, high int64) (int64, error) {
	n, err := strconv.ParseInt(Plain(text), 10, 64)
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
	x, err := strconv.ParseFloat(Plain(text), 64)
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
	digits := strings.TrimRight(Plain(text), "kmgtib ")
	unit := strings.TrimSpace(Plain(text)[len(digits):])
	shift, known := map[string]int{"": 0, "k": 10, "ki": 10, "m": 20, "mi": 20, "g": 30, "gi": 30, "t": 40, "ti": 40}[strings.TrimSuffix(unit, "b")]
	n, err := Int(digits, 0, math.MaxInt64>>shift)
	if err != nil || !known {
		return 0, fmt.Errorf("%q is not a size in bytes (K, M, G and T may follow a whole number)", text)
	}
	return n << shift, nil
}

// Percent reads "5%" as 0.05. The sign is required, since 0.5 could mean either.
func Percent(text string) (float64, error) {
	digits, found := strings.CutSuffix(Plain(text), "%")
	x, err := Float(digits, 0, 100)
	if err != nil || !found && x != 0 {
		return 0, fmt.Errorf("%q is not a percentage from 0%% to 100%%, such as 2.5%%", text)
	}
	return x / 100, nil
}
